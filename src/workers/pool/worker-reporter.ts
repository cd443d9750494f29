import { setTimeout as sleep } from 'node:timers/promises';
import { packError } from './packed-error.js';
import type { WorkerStatus } from './pool-worker.js';
import { flushOutputSoFar } from './printed-output.js';
import { abandoned } from './wait-for-handlers.js';

/** Milliseconds that a slow reader gets for the output of a worker that has failed to start. */
const LAST_OUTPUT = 1000;

/** How a worker of either kind tells its parent of its start, its faults and its end. */
export function workerReporter(send: (status: WorkerStatus) => void) {
  const report = (error: unknown): void => send(['report', packError(error)]);
  return {
    report,
    starting: async (start: () => unknown): Promise<void> => {
      try {
        await start();
        send(['ready']);
      } catch (error) {
        // The parent answers with a kill, and what was printed may say what went wrong.
        await Promise.race([flushOutputSoFar(), sleep(LAST_OUTPUT)]);
        send(['failedToStart', packError(error)]);
      }
    },
    /** `working` counts the handlers that are then left behind. */
    ending: async (module: string, end: () => Promise<void>, working: () => number): Promise<void> => {
      await end().catch(report);
      if (working() > 0) report(abandoned(working(), module));
    },
  };
}
