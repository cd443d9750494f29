import type { Clock } from '../engine/clock.js';

/** Two connections that write within this many milliseconds of each other are a sign that more will. */
const BUSY_GAP = 0.1;
/** A convoy leaves early once its first output has waited this many milliseconds. */
const LONGEST_WAIT = 1;

/** The convoys that are due, so that a process which exits still sends what it would have sent at once. */
const due = new Set<() => void>();
let watchesExit = false;

function departAll(): void {
  for (const depart of due) depart();
}

/** Output that can travel in a convoy. */
export interface Traveller {
  /** The convoy's own: which of its offers came from here last. */
  ticket: number;
  flush(): void;
}

/**
 * While many connections write at once, holds their output until the event loop has read from them all. Writes that
 * follow one another cost less than writes between reads and handlers. A lone write is never held.
 */
export class Convoy {
  readonly #clock: Clock;
  #waiting: Traveller[] = [];
  #departureDue = false;
  #formedAt = 0;
  #offeredAt = -Infinity;
  /** Counts offers. It wraps, to stay a small integer. */
  #offers = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Flushes it now, or within this turn of the event loop. This may call users' code. */
  offer(traveller: Traveller): void {
    const now = this.#clock.now();
    const busy = traveller.ticket !== this.#offers && now - this.#offeredAt < BUSY_GAP;
    this.#offeredAt = now;
    traveller.ticket = this.#offers = (this.#offers + 1) & 0x3fffffff;
    if (!busy && this.#waiting.length === 0) {
      traveller.flush();
      return;
    }
    if (this.#waiting.push(traveller) === 1) this.#formedAt = now;
    if (now - this.#formedAt >= LONGEST_WAIT) {
      this.#depart();
    } else if (!this.#departureDue) {
      this.#departureDue = true;
      due.add(this.#atEndOfTurn);
      this.#clock.defer(this.#atEndOfTurn);
      if (!watchesExit) process.on('exit', departAll);
      watchesExit = true;
    }
  }

  readonly #atEndOfTurn = (): void => {
    this.#departureDue = false;
    due.delete(this.#atEndOfTurn);
    this.#depart();
  };

  #depart(): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const traveller of waiting) traveller.flush();
    this.#offeredAt = this.#clock.now();
  }
}
