/** What a worker waits for before it exits. */
import { atWork } from '../handlers/overtime.js';

/** How often, in milliseconds, it looks again. */
const LOOK_AGAIN = 10;

/** Waits while a condition holds, for so many milliseconds at most. */
export async function waitWhile(condition: () => boolean, ms: number): Promise<void> {
  const until = performance.now() + ms;
  while (performance.now() < until && condition()) {
    await new Promise((resolve) => setTimeout(resolve, LOOK_AGAIN));
  }
}

/** How long a worker waits for its handlers, before `stopTimeout` begins. */
export const timeForHandlers = (stopTimeout: number): number => stopTimeout / 2;

/** Lets handlers finish before their thread or process exits. One that waits for ever costs the whole time. */
export function letHandlersFinish(stopTimeout: number): Promise<void> {
  return waitWhile(() => atWork.count > 0, timeForHandlers(stopTimeout));
}
