import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import type { Progress } from './messages.js';

/**
 * Enters what a worker holds, takes and drops for one connection in the accounts of that connection's channel on the main
 * thread, where the limits, the timeouts and the outcome are.
 */
export class ByteAccounting {
  /** Input passed to the worker, and output that has come from it. */
  passed = 0;
  crossed = 0;
  readonly #channel: HandlerChannel;
  // As the worker last reported them.
  #received = 0;
  #taken = 0;
  #unread = 0;
  #room = 0;
  #produced = 0;
  #deaf = false;
  /** Input that is entered as discarded. */
  #lost = 0;
  /** The half-read frame: when its time is up, and how much input had come by then. */
  #frame: { readonly due: number; inTime: number; seen: number | undefined } | undefined;

  constructor(channel: HandlerChannel) {
    this.#channel = channel;
  }

  /** Output that is still in the worker. */
  get output(): number {
    return this.#channel.status.ending === null ? Math.max(this.#produced - this.crossed, 0) : 0;
  }

  /** Whether the worker has yet to see input that may complete a frame in time. */
  get awaitsDecoder(): boolean {
    return this.#frame !== undefined && this.#received < this.#frame.inTime;
  }

  pass(bytes: number): void {
    this.passed += bytes;
    if (this.#frame && this.#channel.clock.now() < this.#frame.due) this.#frame.inTime = this.passed;
    // The channel recharges when it has delivered. Doing so here could cut it in the middle of that.
    this.#enter();
  }

  /** Call before the bytes join the channel's own queue, so that they never count twice. */
  cross(bytes: number): void {
    this.crossed += bytes;
    this.#enter();
  }

  take([, , received, taken, unread, room, produced, largestWrite, reader]: Progress): void {
    const channel = this.#channel;
    const gotOn = taken !== this.#taken;
    this.#received = received;
    this.#taken = taken;
    this.#unread = unread;
    this.#room = room;
    this.#produced = produced;
    this.#deaf = reader === 'gone';
    // A handler that works through what is held is not idle, though the socket is.
    if (gotOn && channel.status.cause === null) channel.postpone('idle');
    this.#timeFrame(reader === 'midFrame', gotOn);
    this.settle(largestWrite);
  }

  /** The worker has gone, and all that it held with it. */
  writeOff(): void {
    this.#deaf = true;
    this.#unread = this.#room = this.#produced = 0;
    this.settle();
  }

  settle(largestWrite?: number): void {
    this.#enter();
    this.#channel.settle(largestWrite);
  }

  /** Call now and then while `awaitsDecoder`. A blocked thread is not the peer's fault, so `timeouts.frame` rests. */
  excuseBlockedDecoder(): void {
    if (!this.#frame || !this.awaitsDecoder) return;
    if (this.#frame.seen === this.#received) this.#channel.timeFrame(false);
    this.#frame.seen = this.#received;
  }

  #enter(): void {
    const onItsWay = this.#deaf ? 0 : this.passed - this.#received;
    const lost = this.passed - onItsWay - this.#taken - this.#unread;
    this.#channel.account(onItsWay + this.#room + this.output, lost - this.#lost);
    this.#lost = lost;
  }

  #timeFrame(midFrame: boolean, gotOn: boolean): void {
    const channel = this.#channel;
    if (this.#frame && (gotOn || !midFrame)) {
      this.#frame = undefined;
      channel.timeFrame(false);
    }
    if (!midFrame) return;
    const due = channel.clock.now() + channel.settings.delays.frame;
    this.#frame ??= { due, inTime: this.passed, seen: undefined };
    channel.timeFrame(true);
  }
}
