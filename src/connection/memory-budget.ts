import { totalmem } from 'node:os';

/** Cutting goes on down to this share of the limit, so that one search serves many writes. */
const LOW_WATER = 15 / 16;

/** A connection, as one who holds bytes. */
export interface Holder {
  /** The bytes that count towards the budget. */
  readonly charged: number;
  /** Grows with the bytes held, and with the time for which they have not moved. */
  burden(now: number): number;
  /** Drops what it holds. */
  evict(): void;
}

/** A quarter of the memory that the process may use, in bytes. */
export function defaultMaxBuffered(): number {
  // Without a limit, Node gives 0, `undefined` or a number beyond any machine.
  return Math.floor(Math.min(totalmem(), process.constrainedMemory() || Infinity) / 4);
}

/** Keeps the input and output that all of an acceptor's connections hold within `maxBuffered`. */
export class MemoryBudget {
  limit: number;
  bytes = 0;
  readonly #holders: () => readonly Holder[];
  readonly #now: () => number;
  #enforcing = false;

  constructor(limit: number, holders: () => readonly Holder[], now: () => number) {
    this.limit = limit;
    this.#holders = holders;
    this.#now = now;
  }

  /**
   * Cuts the greatest burdens until the rest fit. Waiting for room would not do: half-read frames would wait for each
   * other for ever. `added` is the write that has just come, which passes if it alone is larger than the limit.
   */
  enforce(added = 0): void {
    const exempt = added > this.limit ? added : 0;
    if (this.bytes - exempt <= this.limit || this.#enforcing) return;
    const now = this.#now();
    const ranked = this.#holders()
      .filter(({ charged }) => charged > 0)
      .map((holder) => ({ holder, burden: holder.burden(now) }))
      .sort((a, b) => b.burden - a.burden);
    const victims: Holder[] = [];
    let left = this.bytes - exempt;
    for (const { holder } of ranked) {
      if (left <= this.limit * LOW_WATER) break;
      // A large holder is not cut for the margin alone.
      if (left <= this.limit && holder.charged > this.limit * (1 - LOW_WATER)) break;
      left -= holder.charged;
      victims.push(holder);
    }
    // Users' code runs as each one closes, and may write before the others have let go.
    this.#enforcing = true;
    try {
      for (const victim of victims) victim.evict();
    } finally {
      this.#enforcing = false;
    }
  }
}
