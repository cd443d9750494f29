import type { Link } from '../connection/link.js';
import { Placement } from '../pools/placement.js';
import { Roster } from '../pools/roster.js';
import { Thread, type ThreadSettings } from './thread.js';

function dismiss(thread: Thread): void {
  thread.stop();
}

/** The threads of one `inThreads`, from its start to its stop. */
export class ThreadPool {
  readonly #roster: Roster<Thread>;
  readonly #placement: Placement<Thread>;

  private constructor(settings: ThreadSettings, report: (error: unknown) => void) {
    this.#roster = new Roster(settings.size, () => new Thread(settings, report), report);
    this.#placement = new Placement(settings.waitTimeout);
  }

  /** Resolves when every thread has loaded the module. `report` takes the faults that have no connection. */
  static async start(settings: ThreadSettings, report: (error: unknown) => void): Promise<ThreadPool> {
    const pool = new ThreadPool(settings, report);
    await pool.#roster.start(dismiss);
    return pool;
  }

  serve(link: Link): void {
    if (link.context.cause !== null) return;
    const callOff = this.#placement.find({
      candidates: () => this.#roster.serving,
      found(thread) {
        stopWatching?.();
        thread.serve(link);
      },
      failed(error) {
        link.fail(error, 'make');
      },
    });
    const stopWatching = link.when(() => link.context.cause !== null, callOff);
  }

  stop(): Promise<void> {
    return this.#roster.stop(dismiss);
  }
}
