import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import type { WorkerCounts } from '../../handlers/status/sources.js';
import { LoadBalancer, type Client } from '../pool/load-balancer.js';
import { Supervisor } from '../pool/supervisor.js';
import { WorkerThread, type ThreadSettings } from './worker-thread.js';

function dismiss(thread: WorkerThread): void {
  thread.stop();
}

/** The threads of one `inThreads`, from its start to its stop. */
export class ThreadPool {
  readonly #supervisor: Supervisor<WorkerThread>;
  readonly #balancer: LoadBalancer<WorkerThread>;

  private constructor(settings: ThreadSettings, report: (error: unknown) => void) {
    this.#supervisor = new Supervisor(settings.size, () => new WorkerThread(settings, report), report);
    this.#balancer = new LoadBalancer(settings.waitTimeout, () => this.#supervisor.serving);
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
    const client: Client<WorkerThread> = {
      offer(thread, _lastResort, answer) {
        thread.serve(channel);
        answer(true);
      },
      done(_placed, error) {
        stopWatching?.();
        if (error) channel.fail(error, 'make');
        channel.endWork();
      },
    };
    channel.beginWork();
    const giveUp = this.#balancer.place(client);
    const stopWatching = channel.when(isOver, giveUp);
  }

  stop(): Promise<void> {
    this.#balancer.giveUpAll();
    return this.#supervisor.stop(dismiss);
  }
}
