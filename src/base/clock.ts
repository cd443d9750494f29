import { performance } from 'node:perf_hooks';

/** The runtime's only way to time. Tests put a virtual clock here. */
export interface Clock {
  /** Milliseconds from any fixed start. It never goes back. */
  now(): number;
  setTimeout(task: () => void, ms: number): unknown;
  clearTimeout(timer: unknown): void;
  /** Runs a task once pending I/O has had its turn. */
  defer(task: () => void): void;
}

/** The longest delay that Node's timers take, in milliseconds. */
export const LONGEST_DELAY = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
  setTimeout: (task, ms) => setTimeout(task, ms),
  clearTimeout: (timer) => {
    clearTimeout(timer as NodeJS.Timeout);
  },
  defer: (task) => {
    setImmediate(task);
  },
};

/** Calls `stalled` after a period of `limit` milliseconds in which `progress` did not change. Returns how to stop. */
export function watchForStall(
  clock: Clock,
  limit: number,
  progress: () => unknown,
  stalled: () => void,
): () => void {
  if (limit >= LONGEST_DELAY) return () => undefined;
  let timer: unknown;
  const watch = (before: unknown): void => {
    timer = clock.setTimeout(() => (progress() === before ? stalled() : watch(progress())), limit);
  };
  watch(progress());
  return () => clock.clearTimeout(timer);
}
