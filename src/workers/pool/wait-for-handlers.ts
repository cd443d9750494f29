/** What a worker or a service waits for before it ends. */
import { channelOf, isClosed } from '../../core/connection/handler-channel.js';
import type { Connection } from '../../core/connection/connection.js';
import { WorkerError } from './worker-error.js';

/** How often, in milliseconds, it looks again. */
const LOOK_AGAIN = 10;

/** Waits while a condition holds, for so many milliseconds at most. */
export async function waitWhile(condition: () => boolean, ms: number): Promise<void> {
  const until = performance.now() + ms;
  while (performance.now() < until && condition()) {
    await new Promise((resolve) => setTimeout(resolve, LOOK_AGAIN));
  }
}

/** How long a worker still waits for its handlers after a drain's timeout, before `stopTimeout` begins. */
export const timeForHandlers = (stopTimeout: number): number => stopTimeout / 2;

export const waitForHandlers = (working: () => number, stopTimeout: number): Promise<void> =>
  waitWhile(() => working() > 0, timeForHandlers(stopTimeout));

/** Says that so many handlers of a module were given up. */
export function abandoned(count: number, module: string): WorkerError {
  const who = count === 1 ? `1 handler of ${module} was` : `${count} handlers of ${module} were`;
  return new WorkerError(
    'ERR_WORK_ABANDONED',
    `${who} still at work after the drain's timeout, and abandoned.`,
  );
}

/** Counts the handlers of one module. It holds no channel, or a promise that never settles would keep its connection. */
export class HandlerCount {
  /** Those whose socket is open. */
  open = 0;
  /** Those at work after their socket has closed. */
  working = 0;
  /** Told when the last socket has closed. */
  onAllClosed: (() => void) | undefined;

  add(connection: Connection): void {
    const channel = channelOf(connection);
    this.open++;
    channel.when(isClosed, () => {
      this.working++;
      channel.afterClose('finished', () => this.working--);
      if (--this.open === 0) this.onAllClosed?.();
    });
  }
}
