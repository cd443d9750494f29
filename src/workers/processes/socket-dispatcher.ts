import type { Socket } from 'node:net';
import { LoadBalancer } from '../pool/load-balancer.js';
import { nodeNetwork } from '../../transport/node-network.js';
import type { ListenerInfo } from '../../transport/transport.js';
import type { WorkerProcess } from './worker-process.js';

/**
 * Hands each accepted socket, unread, to a worker. node:cluster's own dispatch would close the port with the last
 * worker, lose a socket on its way to one that dies, and refuse a client in one worker while another has room.
 */
export class Dispatcher {
  readonly #balancer: LoadBalancer<WorkerProcess>;
  readonly #serving: () => readonly WorkerProcess[];
  readonly #report: (error: unknown) => void;
  readonly #limit = nodeNetwork.socketLimit();
  /** The sockets that no worker has taken yet, and the way to give each up. */
  readonly #held = new Map<Socket, () => void>();
  /** How many sockets it has reset. */
  resets = 0;
  #onEmpty: (() => void) | undefined;

  constructor(
    waitTimeout: number,
    serving: () => readonly WorkerProcess[],
    report: (error: unknown) => void,
  ) {
    this.#balancer = new LoadBalancer(waitTimeout);
    this.#serving = serving;
    this.#report = report;
  }

  /** How many sockets wait for a worker. */
  get waiting(): number {
    return this.#held.size;
  }

  dispatch(socket: Socket, { kind }: ListenerInfo): void {
    const declined = new Set<WorkerProcess>();
    const untried = (): WorkerProcess[] => this.#serving().filter((worker) => !declined.has(worker));
    let callOff: (() => void) | undefined;
    const release = (): void => {
      this.#held.delete(socket);
      socket.destroy();
      if (this.#held.size === 0) this.#onEmpty?.();
    };
    const giveUp = (): void => {
      callOff?.();
      this.resets++;
      if (kind === 'tcp') socket.resetAndDestroy();
      release();
    };
    const failed = (error: unknown): void => {
      giveUp();
      this.#report(error);
    };
    const since = performance.now();
    const search = (): void => {
      callOff = this.#balancer.find(
        {
          candidates: () => (untried().length > 0 ? untried() : this.#serving()),
          found: (worker) => {
            // When all are full, the one with the shortest queue is asked again.
            const lastResort = untried().length === 0 || this.#serving().length === 1;
            declined.add(worker);
            worker.offer(socket, lastResort, (taken) => {
              if (taken) release();
              else if (this.#held.has(socket)) search();
            });
          },
          failed,
        },
        since,
      );
    };

    // Nothing reads or writes it here, and the worker will meet the same error.
    socket.on('error', () => undefined);
    this.#held.set(socket, giveUp);
    if (this.#held.size > this.#limit) giveUp();
    else search();
  }

  /** Calls back when workers have every socket, which may be now. */
  whenEmpty(task: () => void): void {
    this.#onEmpty = task;
    if (this.#held.size === 0) task();
  }

  /** Resets the sockets that no worker has taken. */
  cut(): void {
    for (const giveUp of [...this.#held.values()]) giveUp();
  }
}
