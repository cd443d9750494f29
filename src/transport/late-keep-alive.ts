import { LinkedList } from '../base/linked-list.js';
import type { SocketTransport } from './socket-transport.js';

/** The longest that a socket goes without keep-alive, in milliseconds. The earliest probe is due after a second. */
const SWEEP = 500;

/** Turns keep-alive on for the sockets that last. It takes four system calls, which a short connection never needs. */
export class LateKeepAlive {
  readonly #initialDelay: number;
  readonly #young = new LinkedList<SocketTransport>();
  #timer: NodeJS.Timeout | undefined;

  constructor(initialDelay: number) {
    this.#initialDelay = initialDelay;
  }

  add(transport: SocketTransport): void {
    transport.awaitingKeepAlive = this.#young.append(transport);
    this.#timer ??= setTimeout(this.sweep, SWEEP).unref();
  }

  /** Turns it on for all that wait, and leaves no timer. */
  readonly sweep = (): void => {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const transport of this.#young.toArray()) transport.keepAlive(this.#initialDelay);
  };
}
