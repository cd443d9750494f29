import type { Clock } from '../../base/clock.js';

/** Two connections that write within this many milliseconds of each other are a sign that more will. */
const BUSY_GAP = 0.1;
/** A batch leaves early once its first output has waited this many milliseconds. */
const LONGEST_WAIT = 1;

/** The batches that are due, so that a process which exits still sends what it would have sent at once. */
const due = new Set<() => void>();
let watchesExit = false;

function flushAll(): void {
  for (const flush of due) flush();
}

/** Output that can be held for a batch. */
export interface Batchable {
  /** The batcher's own: which of its offers came from here last. */
  lastOffer: number;
  flush(): void;
}

/**
 * While many connections write at once, holds their output until the event loop has read from them all. Writes that
 * follow one another cost less than writes between reads and handlers. A lone write is never held.
 */
export class WriteBatcher {
  readonly #clock: Clock;
  #waiting: Batchable[] = [];
  #flushDue = false;
  #batchedAt = 0;
  #offeredAt = -Infinity;
  /** Counts offers. It wraps, to stay a small integer. */
  #offers = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Flushes it now, or within this turn of the event loop. This may call users' code. */
  offer(output: Batchable): void {
    const now = this.#clock.now();
    const busy = output.lastOffer !== this.#offers && now - this.#offeredAt < BUSY_GAP;
    this.#offeredAt = now;
    output.lastOffer = this.#offers = (this.#offers + 1) & 0x3fffffff;
    if (!busy && this.#waiting.length === 0) {
      output.flush();
      return;
    }
    if (this.#waiting.push(output) === 1) this.#batchedAt = now;
    if (now - this.#batchedAt >= LONGEST_WAIT) {
      this.#flushBatch();
    } else if (!this.#flushDue) {
      this.#flushDue = true;
      due.add(this.#atEndOfTurn);
      this.#clock.defer(this.#atEndOfTurn);
      if (!watchesExit) process.on('exit', flushAll);
      watchesExit = true;
    }
  }

  readonly #atEndOfTurn = (): void => {
    this.#flushDue = false;
    due.delete(this.#atEndOfTurn);
    this.#flushBatch();
  };

  #flushBatch(): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const output of waiting) output.flush();
    this.#offeredAt = this.#clock.now();
  }
}
