import type { Server } from 'node:http';
import type { HostAcceptor } from '../../core/serving/strategy.js';
import { followRequests, unfollowRequests } from './follow-requests.js';

/** Gives a server that does not listen the `listening` and `close` of the acceptors that host it. */
export class Hosting {
  readonly #server: Server;
  readonly #acceptors = new Set<HostAcceptor>();
  /** How many acceptors have started and not stopped. */
  #count = 0;
  #announced = false;
  #close: Server['close'] | undefined;

  constructor(server: Server) {
    this.#server = server;
  }

  get isStarted(): boolean {
    return this.#count > 0;
  }

  /** A strategy that wraps the handler may not pass its host on. Then nothing tells whether the port was bound. */
  start(acceptor?: HostAcceptor): void {
    if (this.#count++ === 0) followRequests();
    if (!acceptor) {
      this.announce();
      return;
    }
    this.#acceptors.add(acceptor);
    this.#takeOverClose();
    const states = acceptor.state$.subscribe((state) => {
      if (state.startsWith('listening')) this.announce();
      if (state !== 'closed') return;
      this.#acceptors.delete(acceptor);
      queueMicrotask(() => states.unsubscribe());
    });
  }

  stop(): void {
    if (--this.#count > 0) return;
    unfollowRequests();
    const announced = this.#announced;
    this.#announced = false;
    // It stops the timer behind headersTimeout and requestTimeout.
    if (announced && !this.#server.listening) this.#server.close();
  }

  /** Node enforces headersTimeout and requestTimeout only once it has seen `listening`. */
  announce(): void {
    if (this.#announced) return;
    this.#announced = true;
    if (!this.#server.listening) this.#server.emit('listening');
  }

  /** While it is hosted, the server's own `close` drains its acceptors, and the last of them closes the server. */
  #takeOverClose(): void {
    if (this.#close) return;
    const server = this.#server;
    const close = (this.#close = server.close.bind(server));
    server.close = (closed) => {
      if (this.#acceptors.size === 0 || server.listening) return close(closed);
      if (typeof closed === 'function') server.once('close', closed);
      for (const acceptor of this.#acceptors) void acceptor.close();
      return server;
    };
  }
}
