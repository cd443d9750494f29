import { LONGEST_DELAY, type Clock } from '../engine/clock.js';

/** Calls `stalled` after a period of `limit` milliseconds in which `progress` did not change. Returns how to stop. */
export function watchForStall(
  clock: Clock,
  limit: number,
  progress: () => number,
  stalled: () => void,
): () => void {
  if (limit >= LONGEST_DELAY) return () => undefined;
  let timer: unknown;
  const watch = (before: number): void => {
    timer = clock.setTimeout(() => (progress() === before ? stalled() : watch(progress())), limit);
  };
  watch(progress());
  return () => clock.clearTimeout(timer);
}
