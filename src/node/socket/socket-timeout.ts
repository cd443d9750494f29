import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { LONGEST_DELAY } from '../../base/clock.js';

/** A socket's `setTimeout`. node:http sets and clears it for each request, so those calls only move a deadline. */
export class SocketTimeout {
  /** Milliseconds, or 0 for off. */
  limit = 0;
  readonly #channel: HandlerChannel;
  readonly #expired: () => void;
  #activeAt = 0;
  #timer: unknown;
  #timerAt = Infinity;

  constructor(channel: HandlerChannel, expired: () => void) {
    this.#channel = channel;
    this.#expired = expired;
  }

  set(limit: number): void {
    this.limit = limit;
    this.touch();
  }

  touch(): void {
    if (this.limit === 0) return;
    this.#activeAt = this.#channel.clock.now();
    this.#arm(this.#activeAt + this.limit);
  }

  stop(): void {
    this.limit = 0;
    this.#disarm();
  }

  #disarm(): void {
    if (this.#timerAt !== Infinity) this.#channel.clock.clearTimeout(this.#timer);
    this.#timerAt = Infinity;
  }

  #arm(deadline: number): void {
    if (deadline >= this.#timerAt) return;
    const { clock } = this.#channel;
    this.#disarm();
    this.#timerAt = deadline;
    this.#timer = clock.setTimeout(
      () => this.#onAlarm(),
      Math.min(Math.ceil(deadline - clock.now()), LONGEST_DELAY),
    );
  }

  #onAlarm(): void {
    this.#timerAt = Infinity;
    if (this.limit === 0) return;
    const { clock, output, status } = this.#channel;
    if (status.paused) this.#activeAt = clock.now();
    const deadline = Math.max(this.#activeAt, output.progressAt) + this.limit;
    if (deadline > clock.now()) this.#arm(deadline);
    else this.#expired();
  }
}
