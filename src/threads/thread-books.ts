import type { Link } from '../connection/link.js';
import type { Progress } from './wire.js';

/**
 * Enters what a worker holds, takes and drops for one connection in the books of that connection's link on the main
 * thread, where the limits, the timeouts and the outcome are.
 */
export class ThreadBooks {
  /** Input passed to the worker, and output that has come from it. */
  passed = 0;
  crossed = 0;
  readonly #link: Link;
  // As the worker last reported them.
  #received = 0;
  #taken = 0;
  #unread = 0;
  #room = 0;
  #produced = 0;
  #deaf = false;
  /** Input that is entered as discarded. */
  #lost = 0;
  #showsOutput = false;
  /** The half-read frame: when its time is up, and how much input had come by then. */
  #frame: { readonly due: number; inTime: number; seen: number | undefined } | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Output that is still in the worker. */
  get output(): number {
    return this.#link.context.ending === null ? Math.max(this.#produced - this.crossed, 0) : 0;
  }

  /** Whether the worker has yet to see input that may complete a frame in time. */
  get awaitsDecoder(): boolean {
    return this.#frame !== undefined && this.#received < this.#frame.inTime;
  }

  pass(bytes: number): void {
    this.passed += bytes;
    if (this.#frame && this.#link.clock.now() < this.#frame.due) this.#frame.inTime = this.passed;
    // The link recharges when it has delivered. Doing so here could cut it in the middle of that.
    this.#enter();
  }

  /** Call before the bytes join the link's own queue, so that they never count twice. */
  cross(bytes: number): void {
    this.crossed += bytes;
    this.#enter();
  }

  take([, , received, taken, unread, room, produced, largestWrite, reader]: Progress): void {
    const link = this.#link;
    const gotOn = taken !== this.#taken;
    this.#received = received;
    this.#taken = taken;
    this.#unread = unread;
    this.#room = room;
    this.#produced = produced;
    this.#deaf = reader === 'gone';
    // A handler that works through what is held is not idle, though the socket is.
    if (gotOn && link.context.cause === null) link.touch();
    this.#timeFrame(reader === 'midFrame', gotOn);
    if (this.output > 0) this.#showOutput();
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
    this.#link.recharge(largestWrite);
    this.#link.recount();
  }

  /** Call now and then while `awaitsDecoder`. A blocked thread is not the peer's fault, so `timeouts.frame` rests. */
  excuseBlockedDecoder(): void {
    if (!this.#frame || !this.awaitsDecoder) return;
    if (this.#frame.seen === this.#received) this.#link.timeFrame(false);
    this.#frame.seen = this.#received;
  }

  #enter(): void {
    const link = this.#link;
    const onItsWay = this.#deaf ? 0 : this.passed - this.#received;
    const lost = this.passed - onItsWay - this.#taken - this.#unread;
    link.inbox.discarded += lost - this.#lost;
    this.#lost = lost;
    link.heldElsewhere = onItsWay + this.#room + this.output;
  }

  #timeFrame(midFrame: boolean, gotOn: boolean): void {
    const link = this.#link;
    if (this.#frame && (gotOn || !midFrame)) {
      this.#frame = undefined;
      link.timeFrame(false);
    }
    if (!midFrame) return;
    const due = link.clock.now() + (link.owner.delays.frame ?? Infinity);
    this.#frame ??= { due, inTime: this.passed, seen: undefined };
    link.timeFrame(true);
  }

  /** Only for a connection that needs it, so that the others keep the one shape that V8 has optimised for. */
  #showOutput(): void {
    if (this.#showsOutput) return;
    this.#showsOutput = true;
    const { connection, outbox } = this.#link;
    Object.defineProperty(connection, 'bytesQueued', { get: () => outbox.size + this.output });
  }
}
