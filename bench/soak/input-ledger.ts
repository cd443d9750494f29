import type { DrainLedger } from './drain-ledger.ts';
import { IDLE } from './protocol.ts';
import { kindOf, type Receipt, type SenderKind } from './sender-protocol.ts';
import type { Sending } from './senders.ts';

/**
 * What became of a sender's input. `handled`: the handler got it all. `counted`: the outcome counts the rest as
 * discarded. `refused`: the outcome says so. `dismissed`: it was reset, for its silence or after a close for a drain.
 * `unheard`: the server never saw it, which the drains must explain. `lost` is a broken promise.
 */
type Fate = 'handled' | 'counted' | 'refused' | 'dismissed' | 'unheard' | 'lost';

const MOST_EXAMPLES = 3;

function fateOf({ id, sent, finished, silence }: Sending, receipt: Receipt): Fate {
  const { taken, intact, bytesDiscarded, closed } = receipt;
  if (!closed) return 'lost';
  const { cause, ending, bytesRead } = closed;
  if (!intact || taken + bytesDiscarded !== bytesRead || bytesRead > sent) return 'lost';
  if (cause === 'refused') return 'refused';
  if (finished && bytesRead === sent) return taken === sent ? 'handled' : 'counted';
  if (cause === 'idle-timeout' && silence >= IDLE) return 'dismissed';
  return kindOf(id) === 'one-way, dismissed' && cause === 'close' && ending === 'aborted'
    ? 'dismissed'
    : 'lost';
}

function joined(part: Receipt, other: Receipt | undefined): Receipt {
  if (!other) return part;
  return {
    ...other,
    ...part,
    taken: part.taken + other.taken,
    intact: part.intact && other.intact,
    bytesDiscarded: part.bytesDiscarded + other.bytesDiscarded,
  };
}

/** Holds each sender's account against the server's receipt for it. */
export class InputLedger {
  readonly rows: Partial<Record<SenderKind, Record<Fate, number>>> = {};
  /** The first losses of each kind. */
  readonly examples: object[] = [];
  readonly #sendings: Sending[] = [];
  /** Receipts that no sender accounts for. */
  #strays = 0;

  sent(sending: Sending): void {
    this.#sendings.push(sending);
  }

  /** Call it with the server at rest, and all parts of the receipts since the last call. */
  settle(parts: readonly Receipt[], drains: DrainLedger): void {
    const receipts = new Map<number, Receipt>();
    for (const part of parts) receipts.set(part.id, joined(part, receipts.get(part.id)));
    for (const sending of this.#sendings.splice(0)) {
      const { id, sent, finished } = sending;
      const receipt = receipts.get(id);
      receipts.delete(id);
      const fate = receipt ? fateOf(sending, receipt) : 'unheard';
      if (fate === 'unheard') drains.unheard(sending);
      if (this.#add(id, fate) > MOST_EXAMPLES || fate !== 'lost') continue;
      const { closed, ...handled } = receipt as Receipt;
      this.examples.push({ kind: kindOf(id), sent, finished, ...handled, ...closed });
    }
    this.#strays += receipts.size;
  }

  total(fate: Fate): number {
    return Object.values(this.rows).reduce((sum, row) => sum + row[fate], 0);
  }

  checks(kinds: readonly SenderKind[]): [string, boolean][] {
    const lost = this.total('lost') + this.#strays;
    return [
      [`${lost} senders' input damaged, or dropped and not counted`, lost === 0],
      [
        `${this.total('handled')} senders' input handled whole, ${this.total('counted')} counted as discarded`,
        kinds.every((kind) => kind === 'one-way, dismissed' || this.rows[kind]?.handled),
      ],
    ];
  }

  #add(id: number, fate: Fate): number {
    const row = (this.rows[kindOf(id)] ??= {
      handled: 0,
      counted: 0,
      refused: 0,
      dismissed: 0,
      unheard: 0,
      lost: 0,
    });
    return ++row[fate];
  }
}
