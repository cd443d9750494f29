import type { PoolWorker } from './pool-worker.js';
import { WorkerError } from './worker-error.js';

/** How often, in milliseconds, each worker is pinged. */
const INTERVAL = 250;
/** One blocked worker may just be computing. That all have been, for so many milliseconds, is a fault. */
const ALL_BLOCKED = 5000;

/** Notices blocked workers, also while no client comes. */
export class BlockWatch<M extends PoolWorker> {
  readonly #serving: () => readonly M[];
  readonly #report: (error: unknown) => void;
  readonly #tell: (type: 'worker.blocked' | 'worker.unblocked', worker: M) => void;
  readonly #blocked = new WeakSet<M>();
  #timer: NodeJS.Timeout | undefined;
  #allBlockedFor = 0;

  constructor(
    serving: () => readonly M[],
    report: (error: unknown) => void,
    tell: (type: 'worker.blocked' | 'worker.unblocked', worker: M) => void,
  ) {
    this.#serving = serving;
    this.#report = report;
    this.#tell = tell;
  }

  start(): void {
    this.#timer = setInterval(() => this.#look(), INTERVAL).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #look(): void {
    const workers = this.#serving();
    for (const worker of workers) {
      worker.checkPulse(INTERVAL);
      if (worker.blocked === this.#blocked.has(worker)) continue;
      if (worker.blocked) this.#blocked.add(worker);
      else this.#blocked.delete(worker);
      this.#tell(worker.blocked ? 'worker.blocked' : 'worker.unblocked', worker);
    }
    const allBlocked = workers.length > 0 && workers.every(({ blocked }) => blocked);
    this.#allBlockedFor = allBlocked ? this.#allBlockedFor + INTERVAL : 0;
    if (this.#allBlockedFor !== ALL_BLOCKED) return;
    const message = `Every worker has been blocked for ${ALL_BLOCKED} ms, so new clients wait. blockTimeout replaces such workers.`;
    this.#report(new WorkerError('ERR_WORKER_BLOCKED', message));
  }
}
