import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import type { WorkerCounts } from '../../handlers/status/sources.js';
import { LoadBalancer } from '../pool/load-balancer.js';
import { Supervisor } from '../pool/supervisor.js';
import { WorkerThread, type ThreadSettings } from './worker-thread.js';

function dismiss(thread: WorkerThread): void {
  thread.stop();
}

/** The threads of one `inThreads`, from its start to its stop. */
export class ThreadPool {
  readonly #supervisor: Supervisor<WorkerThread>;
  readonly #balancer: LoadBalancer<WorkerThread>;
  /** The clients that wait for a thread, each as the way to give it up. */
  readonly #searches = new Set<() => void>();

  private constructor(settings: ThreadSettings, report: (error: unknown) => void) {
    this.#supervisor = new Supervisor(settings.size, () => new WorkerThread(settings, report), report);
    this.#balancer = new LoadBalancer(settings.waitTimeout);
  }

  /** Resolves when every thread has loaded the module. `report` takes the faults that have no connection. */
  static async start(settings: ThreadSettings, report: (error: unknown) => void): Promise<ThreadPool> {
    const pool = new ThreadPool(settings, report);
    await pool.#supervisor.start(dismiss);
    return pool;
  }

  get counts(): WorkerCounts {
    return this.#supervisor.counts;
  }

  serve(channel: HandlerChannel): void {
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
    const callOff = this.#balancer.find({
      candidates: () => this.#supervisor.serving,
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
    return this.#supervisor.stop(dismiss);
  }
}
