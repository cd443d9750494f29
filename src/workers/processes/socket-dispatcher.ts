import type { Socket } from 'node:net';
import { LoadBalancer, type Client } from '../pool/load-balancer.js';
import { nodeNetwork } from '../../transport/node-network.js';
import type { ListenerInfo } from '../../transport/transport.js';
import type { WorkerProcess } from './worker-process.js';

/**
 * Hands each accepted socket, unread, to a worker. node:cluster's own dispatch would close the port with the last
 * worker, lose a socket on its way to one that dies, and refuse a client in one worker while another has room.
 */
export class Dispatcher {
  readonly #balancer: LoadBalancer<WorkerProcess>;
  readonly #report: (error: unknown) => void;
  readonly #limit = nodeNetwork.socketLimit();
  /** How many sockets it has reset. */
  resets = 0;
  #onEmpty: (() => void) | undefined;

  constructor(
    waitTimeout: number,
    serving: () => readonly WorkerProcess[],
    report: (error: unknown) => void,
  ) {
    this.#balancer = new LoadBalancer(waitTimeout, serving);
    this.#report = report;
  }

  /** How many sockets wait for a worker. */
  get waiting(): number {
    return this.#balancer.waiting.size;
  }

  dispatch(socket: Socket, { kind }: ListenerInfo): void {
    // Nothing reads or writes it here, and the worker will meet the same error.
    socket.on('error', () => undefined);
    const client: Client<WorkerProcess> = {
      offer: (worker, lastResort, answer) => worker.offer(socket, lastResort, answer),
      done: (placed, error) => {
        if (!placed) this.resets++;
        if (!placed && kind === 'tcp') socket.resetAndDestroy();
        socket.destroy();
        if (this.waiting === 0) this.#onEmpty?.();
        if (error) this.#report(error);
      },
    };
    const giveUp = this.#balancer.place(client);
    if (this.waiting > this.#limit) giveUp();
  }

  /** Calls back when workers have every socket, which may be now. */
  whenEmpty(task: () => void): void {
    this.#onEmpty = task;
    if (this.waiting === 0) task();
  }

  /** Resets the sockets that no worker has taken. */
  cut(): void {
    this.#balancer.giveUpAll();
  }
}
