import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import type { Exchanges } from './exchanges.js';

/** Fits `timeouts.frame` and `timeouts.read` to HTTP: they run only while it is the client's turn to send. */
export class PeerTimeouts {
  readonly #channel: HandlerChannel;
  readonly #exchanges: Exchanges;
  #timer: unknown;

  constructor(channel: HandlerChannel, exchanges: Exchanges) {
    this.#channel = channel;
    this.#exchanges = exchanges;
  }

  /** Call when a chunk has been parsed. */
  onParsed(upgraded: boolean): void {
    this.#channel.timeFrame(!upgraded && this.#exchanges.awaitsHead);
    if (upgraded) this.stop();
    else if (this.#timer === undefined) this.#restRead();
  }

  /** Call when a response has finished. */
  onFinish(upgraded: boolean): void {
    this.#channel.timeFrame(!upgraded && this.#exchanges.awaitsHead);
    if (this.#readLimit === Infinity) return;
    this.#channel.postpone('read');
    if (this.#timer === undefined) this.#restRead();
  }

  stop(): void {
    if (this.#timer !== undefined) this.#channel.clock.clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  get #readLimit(): number {
    const { settings, status } = this.#channel;
    return status.peerFin || status.cause !== null ? Infinity : settings.delays.read;
  }

  /** A client that waits for its answer has nothing to send, so the deadline is moved on until the answer has left. */
  #restRead(): void {
    const channel = this.#channel;
    const limit = this.#readLimit;
    this.#timer = undefined;
    if (limit === Infinity || !(this.#exchanges.owesAnswer || channel.connection.bytesQueued > 0)) return;
    channel.postpone('read');
    this.#timer = channel.clock.setTimeout(() => this.#restRead(), Math.ceil(limit / 2));
  }
}
