import { events } from './events.js';
import type { Link } from './link.js';

/** How long after its start, in milliseconds, a silent connection may still bring its first request in a drain. */
const FIRST_REQUEST_GRACE = 1000;

/** How long, in milliseconds, a one-way sender may be silent after our FIN and still be heard. */
const LATE_INPUT_GRACE = 1000;

/** Draws the line in a connection's input, when its acceptor drains, between requests that have begun and later ones. */
export class LastCall {
  readonly #link: Link;
  /** Requests that begin at this byte or later came after the shutdown. */
  #line = Infinity;
  #grace: unknown;
  #unwatch: (() => void) | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Whether the shutdown has come. */
  get called(): boolean {
    return this.#line !== Infinity;
  }

  /** Whether every request that had begun has been taken. */
  get reached(): boolean {
    return this.#link.inbox.consumed >= this.#line;
  }

  /** `moved` is told when the line is drawn or moves. `peersTurn` says whether a silent peer is expected to speak. */
  watch(moved: () => void, peersTurn: () => boolean): void {
    const link = this.#link;
    const { inbox, clock } = link;
    const startedAt = clock.now();
    const draw = (): void => {
      // A client that has only just connected has its request on the way, and no way to know better.
      const wait = inbox.received === 0 && peersTurn() ? startedAt + FIRST_REQUEST_GRACE - clock.now() : 0;
      this.#line = wait > 0 ? 1 : inbox.received;
      if (wait > 0) {
        this.#grace = clock.setTimeout(() => {
          this.#line = Math.min(1, inbox.received);
          moved();
        }, wait);
      }
      moved();
    };
    this.#unwatch = link.when(() => link.context.shutdown, draw);
  }

  /**
   * For a peer that gets no answers, and so cannot tell which of its messages were handled: sends FIN, and lets the
   * handler read on. `quiet` is told if the peer then falls silent without closing.
   */
  hearOut(quiet: () => void): void {
    const link = this.#link;
    const { inbox, clock } = link;
    const look = (received: number): void => {
      this.#grace = clock.setTimeout(() => {
        if (inbox.received === received && inbox.length === 0) quiet();
        else look(inbox.received);
      }, LATE_INPUT_GRACE);
    };
    this.stop();
    look(inbox.received);
    link.send(events.end);
  }

  /** Forgets the shutdown, and leaves no timer. */
  stop(): void {
    this.#line = Infinity;
    this.#unwatch?.();
    if (this.#grace !== undefined) this.#link.clock.clearTimeout(this.#grace);
  }
}
