import type { DrainLedger } from './drain-ledger.ts';
import { IDLE } from './protocol.ts';
import { kindOf, SENDER_KINDS, type Receipt, type SenderKind } from './sender-protocol.ts';
import type { Sending } from './senders.ts';

/**
 * What became of a sender's input. `handled`: the handler got it all. `counted`: the outcome counts the rest as
 * discarded. `refused`: the outcome says so. `dismissed`: it was reset, for its silence or after a close for a drain.
 * `unheard`: the server never saw it, which the drains must explain. `lost` is a broken promise.
 */
type Fate = 'handled' | 'counted' | 'refused' | 'dismissed' | 'unheard' | 'lost';

const MOST_EXAMPLES = 3;

function fateOf({ id, sent, finished, silence }: Sending, receipt: Receipt): Fate {
  const { taken, intact, cause, ending, bytesRead, bytesDiscarded } = receipt;
  if (!intact || taken + bytesDiscarded !== bytesRead || bytesRead > sent) return 'lost';
  if (cause === 'refused') return 'refused';
  if (finished && bytesRead === sent) return taken === sent ? 'handled' : 'counted';
  if (cause === 'idle-timeout' && silence >= IDLE) return 'dismissed';
  return kindOf(id) === 'one-way, dismissed' && cause === 'close' && ending === 'aborted'
    ? 'dismissed'
    : 'lost';
}

/** Holds each sender's account against the server's receipt for it. Either may come first. */
export class InputLedger {
  readonly rows: Partial<Record<SenderKind, Record<Fate, number>>> = {};
  /** The first losses of each kind. */
  readonly examples: object[] = [];
  readonly #sendings = new Map<number, Sending>();
  readonly #receipts = new Map<number, Receipt>();

  sent(sending: Sending): void {
    this.#sendings.set(sending.id, sending);
    this.#match(sending.id);
  }

  received(receipts: readonly Receipt[]): void {
    for (const receipt of receipts) {
      this.#receipts.set(receipt.id, receipt);
      this.#match(receipt.id);
    }
  }

  /** Call it once the last receipt is in. */
  settle(drains: DrainLedger): void {
    for (const sending of this.#sendings.values()) {
      this.#add(sending.id, 'unheard');
      drains.unheard(sending);
    }
    this.#sendings.clear();
  }

  total(fate: Fate): number {
    return Object.values(this.rows).reduce((sum, row) => sum + row[fate], 0);
  }

  checks(): [string, boolean][] {
    const lost = this.total('lost') + this.#receipts.size;
    return [
      [`${lost} senders' input damaged, or dropped and not counted`, lost === 0],
      [
        `${this.total('handled')} senders' input handled whole, ${this.total('counted')} counted as discarded`,
        SENDER_KINDS.every((kind) => kind === 'one-way, dismissed' || this.rows[kind]?.handled),
      ],
    ];
  }

  #match(id: number): void {
    const sending = this.#sendings.get(id);
    const receipt = this.#receipts.get(id);
    if (!sending || !receipt) return;
    this.#sendings.delete(id);
    this.#receipts.delete(id);
    const fate = fateOf(sending, receipt);
    if (this.#add(id, fate) > MOST_EXAMPLES || fate !== 'lost') return;
    this.examples.push({ kind: kindOf(id), sent: sending.sent, finished: sending.finished, ...receipt });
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
