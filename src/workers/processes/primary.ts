import { acceptorDelays } from '../../../machines/acceptor.js';
import type { DrainOptions, DrainResult } from '../../core/acceptor/acceptor.js';
import { reportFault } from '../../core/connection/fault-log.js';
import { LONGEST_DELAY } from '../../base/clock.js';
import { StateError } from '../../base/errors.js';
import { durationOrZero, fields } from '../../base/option-checks.js';
import type { ListenSettings } from '../../core/acceptor/listen-options.js';
import type { PoolSettings } from '../pool/pool-options.js';
import { Supervisor, type WorkerSlot } from '../pool/supervisor.js';
import { listenForSockets } from '../../transport/node-network.js';
import { hostAndPort, type Endpoint, type Listener } from '../../transport/transport.js';
import type { Cluster } from './cluster.js';
import { Dispatcher } from './socket-dispatcher.js';
import type { Assignment } from './messages.js';
import { WorkerProcess } from './worker-process.js';

type Settings = PoolSettings &
  Pick<Assignment, 'url' | 'args'> &
  Pick<ListenSettings, 'bind' | 'name' | 'onError' | 'signal'>;

const checkDrain = fields({ timeout: durationOrZero });
const NONE: DrainResult = { finished: 0, cut: 0 };

function sum(a: DrainResult, b: DrainResult): DrainResult {
  return { finished: a.finished + b.finished, cut: a.cut + b.cut };
}

/** The primary. It alone holds the port, so the port stays open whatever becomes of the workers. */
export class RunningCluster implements Cluster {
  readonly #settings: Settings;
  readonly #supervisor: Supervisor<WorkerProcess>;
  readonly #dispatcher: Dispatcher;
  #listener!: Listener;
  #restarts: Promise<unknown> = Promise.resolve();
  #closing: Promise<DrainResult> | undefined;
  #closed = false;
  #cutAt = Infinity;
  /** Acts on a change of `#cutAt`. */
  #hurry: (() => void) | undefined;

  private constructor(settings: Settings) {
    this.#settings = settings;
    this.#supervisor = new Supervisor(settings.size, () => this.#spawn(), this.#report);
    this.#dispatcher = new Dispatcher(settings.waitTimeout, () => this.#supervisor.serving, this.#report);
  }

  /** Resolves when every worker is ready. On a failure, no port and no process is left. */
  static async open(settings: Settings): Promise<RunningCluster> {
    const { bind, signal } = settings;
    signal?.throwIfAborted();
    const cluster = new RunningCluster(settings);
    const dispatcher = cluster.#dispatcher;
    cluster.#listener = await listenForSockets(bind, dispatcher.dispatch.bind(dispatcher), cluster.#report);
    try {
      signal?.throwIfAborted();
      signal?.addEventListener('abort', cluster.#onAbort);
      await cluster.#supervisor.start((worker) => void worker.drain(acceptorDelays.drain, false));
    } catch (error) {
      await cluster.close({ timeout: 0 });
      signal?.throwIfAborted();
      throw error;
    }
    return cluster;
  }

  get pids(): number[] {
    return this.#supervisor.serving.map(({ pid }) => pid);
  }

  address(): Endpoint {
    return this.#listener.address;
  }

  info(): string {
    const { name, size } = this.#settings;
    const { address, port } = this.address();
    const { kind } = this.#listener;
    const place = kind === 'unix' ? address : hostAndPort(address, port);
    const state = this.#closed ? 'closed' : this.#closing ? 'draining' : 'listening';
    return `${name === undefined ? '' : `${name} `}${place}/${kind} ${state} ${this.pids.length}/${size} processes`;
  }

  async restart(options: DrainOptions = {}): Promise<DrainResult> {
    checkDrain(options);
    const restart = this.#restarts.then(async () => {
      let total = NONE;
      for (const slot of this.#supervisor.slots) total = sum(total, await this.#renew(slot, options.timeout));
      return total;
    });
    this.#restarts = restart.catch(() => undefined);
    return restart;
  }

  async close(options: DrainOptions = {}): Promise<DrainResult> {
    checkDrain(options);
    this.#cutAt = Math.min(this.#cutAt, performance.now() + (options.timeout ?? acceptorDelays.drain));
    this.#hurry?.();
    return this.#closed ? NONE : (this.#closing ??= this.#drain());
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  readonly #onAbort = (): void => void this.close();

  readonly #report = (error: unknown): void => {
    reportFault(this.#settings.onError, error, { stage: 'serve', connection: undefined });
  };

  #spawn(): WorkerProcess {
    const { url, args, name, stopTimeout } = this.#settings;
    const listener = { kind: this.#listener.kind, address: this.address(), fd: undefined };
    return new WorkerProcess(
      this.#settings,
      { url, args, name, listener, primary: process.pid, stopTimeout },
      { report: this.#report, replace: (worker) => void this.#replace(worker) },
    );
  }

  async #replace(worker: WorkerProcess): Promise<void> {
    const slot = this.#supervisor.slots.find(({ worker }) => worker === worker);
    try {
      if (slot) await this.#renew(slot);
    } catch (error) {
      if (!this.#closing) this.#report(error);
    }
  }

  async #renew(slot: WorkerSlot<WorkerProcess>, timeout = acceptorDelays.drain): Promise<DrainResult> {
    if (this.#closing) throw new StateError('The cluster has been closed, so it cannot restart.');
    const old = await this.#supervisor.renew(slot);
    return old ? old.drain(timeout, true) : NONE;
  }

  async #drain(): Promise<DrainResult> {
    this.#settings.signal?.removeEventListener('abort', this.#onAbort);
    const resetBefore = this.#dispatcher.resets;
    const leftInBacklog = await this.#closePort();
    const left = (): number => Math.min(Math.max(this.#cutAt - performance.now(), 0), LONGEST_DELAY);

    // Clients that are already accepted get half the time to reach a worker, and are drained there like the rest.
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#hurry = () => {
        clearTimeout(timer);
        timer = setTimeout(resolve, left() / 2);
      };
      this.#hurry();
      this.#dispatcher.whenEmpty(resolve);
    });
    clearTimeout(timer);

    const drains: Promise<DrainResult>[] = [];
    this.#hurry = () => void this.#supervisor.stop((worker) => void worker.drain(left(), false));
    await this.#supervisor.stop((worker) => drains.push(worker.drain(left(), false)));
    this.#closed = true;
    this.#dispatcher.cut();
    const cut = this.#dispatcher.resets - resetBefore + leftInBacklog;
    return (await Promise.all(drains)).reduce(sum, { finished: 0, cut });
  }

  /** The kernel would reset the clients in its backlog, so they are taken first. Resolves to how many were left. */
  #closePort(): Promise<number> {
    const listener = this.#listener;
    return new Promise((resolve) => {
      const close = (): void => {
        resolve(listener.leftInBacklog?.() ?? 0);
        listener.close();
      };
      if (listener.takeBacklog) listener.takeBacklog(close);
      else close();
    });
  }
}
