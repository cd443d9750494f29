import type { Link } from '../connection/link.js';
import type { Exchanges } from './exchanges.js';

/** Fits `timeouts.frame` and `timeouts.read` to HTTP: they run only while it is the client's turn to send. */
export class PeerTimeouts {
  readonly #link: Link;
  readonly #exchanges: Exchanges;
  #timer: unknown;

  constructor(link: Link, exchanges: Exchanges) {
    this.#link = link;
    this.#exchanges = exchanges;
  }

  /** Call when a chunk has been parsed. */
  onParsed(upgraded: boolean): void {
    this.#link.timeFrame(!upgraded && this.#exchanges.awaitsHead);
    if (upgraded) this.stop();
    else if (this.#timer === undefined) this.#restRead();
  }

  /** Call when a response has finished. */
  onFinish(upgraded: boolean): void {
    this.#link.timeFrame(!upgraded && this.#exchanges.awaitsHead);
    if (this.#readLimit === Infinity) return;
    this.#link.tookInput();
    if (this.#timer === undefined) this.#restRead();
  }

  stop(): void {
    if (this.#timer !== undefined) this.#link.clock.clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  get #readLimit(): number {
    const { owner, context } = this.#link;
    return context.peerFin || context.cause !== null ? Infinity : (owner.delays.read ?? Infinity);
  }

  /** A client that waits for its answer has nothing to send, so the deadline is moved on until the answer has left. */
  #restRead(): void {
    const link = this.#link;
    const limit = this.#readLimit;
    this.#timer = undefined;
    if (limit === Infinity || !(this.#exchanges.owesAnswer || link.outbox.queued > 0)) return;
    link.tookInput();
    this.#timer = link.clock.setTimeout(() => this.#restRead(), Math.ceil(limit / 2));
  }
}
