import { setTimeout as sleep } from 'node:timers/promises';
import { visit, type Kind, type Target } from './clients.ts';
import { DrainLedger } from './drain-ledger.ts';
import { InputLedger } from './input-ledger.ts';
import { Ledger } from './ledger.ts';
import type { Drain } from './protocol.ts';
import { senderId, type SenderKind } from './sender-protocol.ts';
import { sendAndLeave } from './senders.ts';

/** How many clients of a kind are at work, and how many other connections each lets pass between its visits. */
type Presence = [clients: number, rest: number];

/** The rests keep the dear kinds from taking most of the CPU. The slow kinds take seconds for a visit. */
const VISITORS: Record<Kind, Presence> = {
  normal: [80, 0],
  'half-closing': [24, 0],
  'half-closing upload': [1, 1000],
  uploading: [2, 500],
  resetting: [2, 100],
  silent: [60, 0],
  slow: [2, 1000],
  endless: [4, 0],
};

const SENDERS: Record<SenderKind, Presence> = {
  greeted: [2, 400],
  'greeted with FIN': [1, 400],
  acknowledged: [1, 400],
  'one-way burst': [1, 2000],
  'one-way stream': [3, 10],
  'one-way, dismissed': [3, 10],
};

/** How many more clients connect just ahead of each close. */
const LATECOMERS = 30;

/** Every kind of client at once, and the ledgers of what became of them. */
export class Crowd {
  readonly replies = new Ledger();
  readonly input = new InputLedger();
  readonly drains = new DrainLedger();
  /** Connections that the server must have accepted. */
  heard = 0;
  readonly #target: Target;
  readonly #senders: readonly SenderKind[];
  #serial = 0;
  #sendings = 0;
  #going = false;
  /** Odd while the acceptor reopens. Only a visit that overlaps such a time may go unheard. */
  #reopening = 0;
  #reopened: Promise<unknown> | undefined;

  constructor(target: Target, senders: readonly SenderKind[]) {
    this.#target = target;
    this.#senders = senders;
  }

  /** Keeps the clients coming until `script` is over, and waits for the last of them. */
  async during(script: () => Promise<void>): Promise<void> {
    this.#going = true;
    await Promise.all([
      ...(Object.keys(VISITORS) as Kind[]).map((kind) => this.#keep(VISITORS[kind], () => this.#visit(kind))),
      ...this.#senders.map((kind) => this.#keep(SENDERS[kind], () => this.#send(kind))),
      script().finally(() => (this.#going = false)),
    ]);
  }

  /** Call it as the server is told to close and reopen. */
  async meet(drain: Promise<Drain>): Promise<void> {
    this.#reopening++;
    this.#reopened = drain;
    const latecomers = Array.from({ length: LATECOMERS }, () => this.#visit('normal'));
    this.drains.drained(await drain);
    this.#reopening++;
    await Promise.all(latecomers);
  }

  /** `once` resolves to whether the client found the port open. */
  #keep([length, rest]: Presence, once: () => Promise<boolean>): Promise<unknown> {
    const client = async (): Promise<void> => {
      while (this.#going) {
        const next = this.heard + rest;
        if (!(await once())) await this.#reopened;
        await this.#until(next);
      }
    };
    return Promise.all(Array.from({ length }, client));
  }

  async #until(heard: number): Promise<void> {
    while (this.#going && this.heard < heard) await sleep(20);
  }

  #openSince(began: number): boolean {
    return began === this.#reopening && began % 2 === 0;
  }

  async #visit(kind: Kind): Promise<boolean> {
    const began = this.#reopening;
    const result = await visit(this.#target, kind, String(this.#serial++));
    const wasOpen = this.#openSince(began);
    const verdict = result.verdict === 'unheard' && wasOpen ? 'lost' : result.verdict;
    this.replies.add(kind, verdict);
    if (verdict === 'unheard') this.drains.unheard(result);
    else if (wasOpen) this.heard++;
    return verdict !== 'unheard';
  }

  async #send(kind: SenderKind): Promise<boolean> {
    const began = this.#reopening;
    const sending = await sendAndLeave(this.#target, senderId(kind, this.#sendings++));
    this.input.sent(sending);
    if (this.#openSince(began)) this.heard++;
    return sending.connectedAt !== Infinity;
  }
}
