import { isObject } from '../../base/option-checks.js';
import { createAcceptor } from '../../core/acceptor/listen.js';
import type { Stats } from '../../core/acceptor/stats-counter.js';
import type { WorkerProcess } from './worker-process.js';

/** These outlast their worker. The rest of `Stats` says how things are now. */
const COUNTERS = [
  'accepted',
  'activated',
  'refused',
  'endings',
  'bytesRead',
  'bytesWritten',
  'bytesDiscarded',
  'bytesUnsent',
] as const satisfies readonly (keyof Stats)[];

/** Adds numbers, and records of them key by key. A key may be a name of the user's, such as `constructor`. */
function sum(a: unknown, b: unknown): unknown {
  if (typeof a === 'number' && typeof b === 'number') return a + b;
  if (!isObject(a) || !isObject(b)) return a ?? b;
  const sums = new Map(Object.entries(a));
  for (const [key, value] of Object.entries(b)) sums.set(key, sum(sums.get(key), value));
  return Object.fromEntries(sums);
}

function add(stats: Stats, more: Partial<Record<keyof Stats, unknown>>): Stats {
  return sum(stats, more) as Stats;
}

/** The `stats` of all the workers that a cluster has had. */
export class SummedStats {
  readonly #workers = new Set<WorkerProcess>();
  /** An acceptor that never opens has every key, and has counted nothing. */
  #past: Stats = { ...createAcceptor({ port: 0, handler: () => '' }).stats, maxBuffered: 0 };

  include(worker: WorkerProcess): void {
    this.#workers.add(worker);
    void worker.gone.then(() => {
      this.#workers.delete(worker);
      const { stats, taken, connections } = worker;
      if (!stats) return;
      const counters = Object.fromEntries(COUNTERS.map((key) => [key, stats[key]]));
      // One that was killed has not told of its last clients, nor of the end of those that it still had.
      this.#past = add(add(this.#past, counters), {
        accepted: Math.max(taken - stats.accepted, 0),
        endings: { aborted: connections },
      });
    });
  }

  /** `waiting` sockets are still with the primary, which has reset `resets` others. */
  read({ waiting, resets }: { readonly waiting: number; readonly resets: number }): Stats {
    const present = [...this.#workers].flatMap(({ stats }) => stats ?? []);
    const total = add(present.reduce(add, this.#past), {
      accepted: resets,
      endings: { aborted: resets },
      open: waiting,
      states: { 'accepting.waiting': waiting },
    });
    // It is a limit for one connection, so it has no sum.
    return structuredClone({
      ...total,
      maxOutput: Math.max(0, ...present.map(({ maxOutput }) => maxOutput)),
    });
  }
}
