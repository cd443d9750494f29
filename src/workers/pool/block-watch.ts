import type { PoolWorker } from './pool-worker.js';
import { WorkerError } from './worker-error.js';

/** How often, in milliseconds, each worker is pinged. */
const INTERVAL = 250;
/** One blocked worker may just be computing. That all have been, for so many milliseconds, is a fault. */
const ALL_BLOCKED = 5000;

/** Notices blocked workers, also while no client comes. Returns how to stop. */
export function watchForBlocks<M extends PoolWorker>(
  serving: () => readonly M[],
  report: (error: unknown) => void,
  tell: (event: { type: 'worker.blocked' | 'worker.unblocked'; worker: M }) => void,
): () => void {
  const known = new WeakSet<M>();
  let allBlockedFor = 0;
  const timer = setInterval(() => {
    const workers = serving();
    for (const worker of workers) {
      worker.checkPulse(INTERVAL);
      if (worker.blocked === known.has(worker)) continue;
      if (worker.blocked) known.add(worker);
      else known.delete(worker);
      tell({ type: worker.blocked ? 'worker.blocked' : 'worker.unblocked', worker });
    }
    const allBlocked = workers.length > 0 && workers.every(({ blocked }) => blocked);
    allBlockedFor = allBlocked ? allBlockedFor + INTERVAL : 0;
    if (allBlockedFor !== ALL_BLOCKED) return;
    const message = `Every worker has been blocked for ${ALL_BLOCKED} ms, so new clients wait. blockTimeout replaces such workers.`;
    report(new WorkerError('ERR_WORKER_BLOCKED', message));
  }, INTERVAL).unref();
  return () => clearInterval(timer);
}
