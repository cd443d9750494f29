import type { Channel } from '../connection/channel.js';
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
  /** The clients that wait for a thread, each as the way to give it up. */
  readonly #searches = new Set<() => void>();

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

  serve(channel: Channel): void {
    // A peer that has left while it waited has still sent its input.
    const isOver = (): boolean =>
      channel.status.cause !== null && (channel.inputLeft === 'none' || channel.bytesWaiting === 0);
    if (isOver()) return;
    const endSearch = (): void => {
      stopWatching?.();
      this.#searches.delete(giveUp);
      channel.endWork();
    };
    const giveUp = (): void => {
      callOff();
      endSearch();
    };
    channel.beginWork();
    this.#searches.add(giveUp);
    const callOff = this.#placement.find({
      candidates: () => this.#roster.serving,
      found(thread) {
        thread.serve(channel);
        endSearch();
      },
      failed(error) {
        stopWatching?.();
        channel.fail(error, 'make');
        endSearch();
      },
    });
    const stopWatching = channel.when(isOver, () => {
      if (this.#searches.has(giveUp)) giveUp();
    });
  }

  stop(): Promise<void> {
    for (const giveUp of this.#searches) giveUp();
    return this.#roster.stop(dismiss);
  }
}
