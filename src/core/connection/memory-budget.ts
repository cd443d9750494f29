import { totalmem } from 'node:os';
import { beginTransition, endTransition } from '../engine/after-transitions.js';
import type { Inbox } from './inbox.js';
import type { Outbox } from './outbox.js';

/** Cutting goes on until this share of the limit is free, so that one search serves many writes. */
const MARGIN = 1 / 16;

/** A peer that has taken more bytes than two kernels hold has been reading, and its stall counts for less. */
const KERNEL_BUFFERS = 6 * 1024 * 1024;
const READER_WEIGHT = 0.01;

/** A connection, as one who holds bytes. */
export interface Holder {
  /** The bytes that count towards the budget. */
  readonly bytesCharged: number;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly heldElsewhere: number;
  readonly heardAt: number;
  /** Drops what it holds. */
  evict(): void;
}

/** What no backpressure can divide: a single write, or all that a peer which has gone left in the kernel. */
export type Piece = 'write' | 'lastInput';

interface Exemption {
  readonly piece: Piece;
  readonly holder: Holder;
  /** How much of the piece may be left. */
  bytes: number;
}

function isStillHeld({ piece, holder }: Exemption): boolean {
  return holder.bytesCharged > 0 && (piece !== 'write' || holder.outbox.size + holder.heldElsewhere > 0);
}

/** Grows with the bytes held, and with the time for which they have not moved. */
function burdenOf({ inbox, outbox, heldElsewhere, heardAt }: Holder, now: number): number {
  const { size, waiting, progressAt, written } = outbox;
  const stall = (waiting ? now - progressAt : 0) + 1;
  const silence = now - heardAt + 1;
  const output = size * stall * (written > KERNEL_BUFFERS ? READER_WEIGHT : 1);
  return output + inbox.size * silence + heldElsewhere * (waiting ? stall : silence);
}

/** A quarter of the memory that the process may use, in bytes. */
function defaultMaxBuffered(): number {
  // Without a limit, Node gives 0, `undefined` or a number beyond any machine.
  return Math.floor(Math.min(totalmem(), process.constrainedMemory() || Infinity) / 4);
}

/** Keeps the input and output that all of an acceptor's connections hold within `maxBuffered`. */
export class MemoryBudget {
  /** `undefined` for the default. */
  chosen: number | undefined;
  bytes = 0;
  readonly #default = defaultMaxBuffered();
  readonly #holders: () => readonly Holder[];
  readonly #now: () => number;
  /** One piece of each kind may be larger than the limit. It stands outside the budget until it has left. */
  #exempt: readonly Exemption[] = [];
  #enforcing = false;

  constructor(chosen: number | undefined, holders: () => readonly Holder[], now: () => number) {
    this.chosen = chosen;
    this.#holders = holders;
    this.#now = now;
  }

  get limit(): number {
    return this.chosen ?? this.#default;
  }

  /**
   * Cuts the greatest burdens until the rest fit. Waiting for room would not do: half-read frames would wait for each
   * other for ever. `added` is the length of the one piece that `writer` has just taken on.
   */
  enforce(writer?: Holder, added = 0, piece: Piece = 'write'): void {
    const { limit } = this;
    if (this.#exempt.length > 0) this.#exempt = this.#exempt.filter(isStillHeld);
    if (this.bytes <= limit || this.#enforcing) return;
    // One buffer that is written to many counts many times. That is no reason to cut where nobody has set a limit.
    if (this.chosen === undefined && process.memoryUsage.rss() <= limit) return;
    // Users' code may write, so it waits until all have let go.
    beginTransition();
    this.#enforcing = true;
    try {
      if (writer && added > limit) this.#claimExemption(writer, added, piece);
      for (const victim of this.#victims(writer)) victim.evict();
    } finally {
      this.#enforcing = false;
      endTransition();
    }
  }

  #claimExemption(holder: Holder, bytes: number, piece: Piece): void {
    const now = this.#now();
    const rival = this.#exempt.find((one) => one.piece === piece);
    // Last input only shrinks, so what fits by now needs no exemption.
    const isNeeded = rival && (piece === 'write' || rival.holder.bytesCharged > this.limit);
    if (isNeeded && burdenOf(rival.holder, now) <= burdenOf(holder, now)) return;
    const others = this.#exempt.filter((one) => one !== rival && one.holder !== holder);
    this.#exempt = [...others, { piece, holder, bytes }];
  }

  /** The bytes that must fit. */
  #counted(): number {
    let counted = this.bytes;
    for (const exempt of this.#exempt) {
      exempt.bytes = Math.min(exempt.bytes, exempt.holder.bytesCharged);
      counted -= exempt.bytes;
    }
    return counted;
  }

  #victims(writer: Holder | undefined): Holder[] {
    const { limit } = this;
    // Nobody is cut for output that the kernel would take. The writer's is tried first, which mostly saves the search.
    if (this.#counted() > limit) writer?.outbox.sendEarly();
    if (this.#counted() <= limit) return [];
    // One that was charged only after its close is not listed yet.
    const holders = [...new Set(writer ? [...this.#holders(), writer] : this.#holders())];
    for (const { outbox } of holders) outbox.sendEarly();
    let left = this.#counted();
    if (left <= limit) return [];

    const now = this.#now();
    const counted = (holder: Holder): number =>
      holder.bytesCharged - (this.#exempt.find((one) => one.holder === holder)?.bytes ?? 0);
    // Of equals, the newest goes first.
    const ranked = holders
      .filter((holder) => counted(holder) > 0)
      .map((holder) => ({ holder, burden: (burdenOf(holder, now) * counted(holder)) / holder.bytesCharged }))
      .reverse()
      .sort((a, b) => b.burden - a.burden);
    const victims: Holder[] = [];
    for (const { holder } of ranked) {
      // A large holder is not cut for the margin alone.
      if (left <= limit * (holder.bytesCharged > limit * MARGIN ? 1 : 1 - MARGIN)) break;
      left -= counted(holder);
      victims.push(holder);
    }
    return victims;
  }
}
