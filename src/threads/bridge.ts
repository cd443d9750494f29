import type { ConnectionMachineEvent } from '../../machines/connection.js';
import { events } from '../connection/events.js';
import type { Reader } from '../connection/inbox.js';
import type { Link, Owner } from '../connection/link.js';
import { intern, type Step } from '../engine/chart.js';
import type { Policy } from '../options/connection-options.js';
import { packError } from '../pools/packed-error.js';
import type { TlsRole } from '../transport/transport.js';
import { ThreadBooks } from './thread-books.js';
import {
  bytesOf,
  CREDIT_LOT,
  WINDOW,
  type Batcher,
  type HandlerNote,
  type Limits,
  type ToWorker,
} from './wire.js';

/** What a bridge needs from its thread. */
export interface BridgeHost {
  readonly out: Batcher<ToWorker>;
  /** Asks for calls of `review`, until that returns `false`. */
  reviewSoon(bridge: Bridge): void;
  closed(bridge: Bridge): void;
  /** The socket has closed, and the handler has finished. */
  finished(bridge: Bridge): void;
}

const ownerIds = new WeakMap<Owner, number>();
let lastOwnerId = 0;

function limitsOf({ owner, policy }: Link): Limits {
  if (!ownerIds.has(owner)) ownerIds.set(owner, ++lastOwnerId);
  return [ownerIds.get(owner) ?? 0, policy.maxOutput, owner.memory?.chosen];
}

/** Stands in, on the main thread, for a handler that runs in a worker. Its link has the socket and the timers. */
export class Bridge implements Reader<Buffer> {
  readonly decoder = undefined;
  readonly link: Link;
  readonly #host: BridgeHost;
  readonly #out: Batcher<ToWorker>;
  readonly #books: ThreadBooks;
  /** Input that the worker has acknowledged. */
  #acknowledged = 0;
  /** Output that the worker has not been given credit for, and output that came too late to be sent. */
  #owed = 0;
  #dropped = 0;
  /** The worker's last event, which need not be sent back to it. */
  #heard: ConnectionMachineEvent | undefined;
  /** What the worker was last told. `update()` makes a new policy. */
  #policy: Policy;
  #toldSent: number | undefined;
  #toldClosed = false;
  #atWork = true;

  constructor(link: Link, host: BridgeHost) {
    this.link = link;
    this.#host = host;
    this.#out = host.out;
    this.#books = new ThreadBooks(link);
    this.#policy = link.policy;
  }

  /** After the close, what is held goes over at once. The inbox has bounded it. */
  get ready(): boolean {
    return this.#books.passed - this.#acknowledged < WINDOW || this.link.context.ending !== null;
  }

  open(): void {
    const { link } = this;
    link.beginWork();
    this.#out.post(['open', link.id, link.remote, link.local, link.tls, limitsOf(link)]);
    link.watch((step) => {
      this.#mirror(step);
    });
    link.reply = {
      unsubscribe: () => undefined,
      finish: (how, last) => {
        // A copy, or the whole buffer under a view would be cloned.
        this.#out.post(['finish', link.id, how, typeof last === 'object' ? new Uint8Array(last) : last]);
      },
    };
    link.inbox.attach(this);
    link.inbox.pump();
    // What happened while the connection waited for a thread.
    if (link.context.paused) this.#tell(events.pause);
    if (link.context.shutdown) this.#tell(events.shutdown);
    if (link.context.ending !== null) this.#closed();
  }

  next(chunk: Buffer): void {
    this.#updateLimits();
    this.#books.pass(chunk.length);
    this.#out.postBytes(this.link.id, chunk);
    if (this.#books.awaitsDecoder) this.#host.reviewSoon(this);
  }

  complete(): void {
    // A FIN that ends the connection travels with the outcome, or the worker's link would close without that.
    if (this.link.context.ending !== 'clean') this.#tell(events.peerFin);
  }

  error(): void {
    // The worker learns why from the step that cut the input.
  }

  take(note: Exclude<HandlerNote, { 0: 'fault' | 'startTls' }>): void {
    const { link } = this;
    switch (note[0]) {
      case 'bytes':
        this.#write(bytesOf(note[2]));
        break;
      case 'credit':
        this.#acknowledged += note[2];
        link.inbox.pump();
        break;
      case 'progress':
        this.#updateLimits();
        this.#books.take(note);
        if (this.#books.awaitsDecoder) this.#host.reviewSoon(this);
        break;
      case 'failedMidReply':
        if (link.policy.onFailure === 'reset' && link.writable) link.send(events.abortOnError);
        break;
      case 'event':
        link.send((this.#heard = intern(note[2])));
        break;
      case 'finished':
        this.#endWork();
    }
  }

  /** Looks at what has no event. Returns whether to look again. */
  review(): boolean {
    const { link } = this;
    const books = this.#books;
    if (link.context.ending !== null) return false;
    this.#updateLimits();
    books.excuseBlockedDecoder();
    const sent = link.outbox.size > 0 ? books.crossed - link.outbox.size : undefined;
    if (sent !== this.#toldSent) this.#out.post(['backedUp', link.id, (this.#toldSent = sent)]);
    return sent !== undefined || books.awaitsDecoder;
  }

  startTls(role: TlsRole): void {
    // If the peer has left meanwhile, what is written next must not go out in the clear.
    if (this.link.place.state === 'active.open') this.link.upgrade(role);
    else this.link.send(events.close);
  }

  /** The worker has died. A reply that had crossed whole still gets its lingering close. */
  orphan(error: Error): void {
    const { link } = this;
    if (this.#atWork) this.#books.writeOff();
    if (link.context.cause === null) {
      link.note(error);
      link.send(link.writable ? events.abort : events.closeOnError);
    }
    this.#endWork();
  }

  #endWork(): void {
    if (!this.#atWork) return;
    this.#atWork = false;
    if (this.#toldClosed) this.#host.finished(this);
    this.link.endWork();
  }

  #updateLimits(): void {
    if (this.#policy === this.link.policy) return;
    this.#policy = this.link.policy;
    this.#out.post(['limits', this.link.id, limitsOf(this.link)]);
  }

  #write(bytes: Buffer): void {
    const { link } = this;
    this.#books.cross(bytes.length);
    // Not `link.write`: the window bounds this queue, and the worker holds its handler to `maxOutput`.
    if (link.writable) link.outbox.write(bytes, true);
    else this.#dropped += bytes.length;
    this.#host.reviewSoon(this);
    this.#owed += bytes.length;
    if (this.#owed < CREDIT_LOT) return;
    const credit = this.#owed;
    this.#owed = 0;
    void link.outbox.room().then(() => {
      this.#out.post(['credit', link.id, credit]);
    });
  }

  #mirror({ event, to, transition }: Step): void {
    const { link } = this;
    if (to.snapshot.status === 'done') {
      this.#closed();
    } else if (transition.actions.includes('sendFarewell')) {
      this.#sentOff();
    } else if (transition.from === 'active.securing' && event.type === 'step.done' && link.tls) {
      // By its type, because the link may be of another copy of this library, which has other event objects.
      this.#out.post(['secure', link.id, link.tls]);
    } else if (MIRRORED.has(event.type) && event !== this.#heard) {
      this.#tell(event as ConnectionMachineEvent);
    }
  }

  #sentOff(): void {
    const { link } = this;
    // The farewell would overtake the rest of a reply, and its FIN would make what is left look whole.
    if (this.#books.output > 0) link.send(events.abort);
    // Like `cut`, `close` records whatever cause it carries.
    else this.#tell({ type: 'close', cause: link.context.cause } as ConnectionMachineEvent);
  }

  #closed(): void {
    const { link } = this;
    link.inbox.pump();
    this.#books.settle();
    const { error, bytesUnsent, ...outcome } = link.outcome();
    const verdict = { ...outcome, bytesUnsent: bytesUnsent + this.#dropped, crossed: this.#books.crossed };
    this.#out.post(['closed', link.id, verdict, error === undefined ? undefined : packError(error)]);
    this.#toldClosed = true;
    this.#host.closed(this);
    if (!this.#atWork) this.#host.finished(this);
    // The acceptor's budget may want the memory back that the handler's input takes.
    const { overtime } = link;
    overtime?.when(
      () => !overtime.working,
      () => {
        if (this.#atWork) this.#out.post(['evict', link.id]);
      },
    );
  }

  #tell(event: ConnectionMachineEvent): void {
    this.#out.post(['event', this.link.id, event]);
  }
}

/** `close` is here for a fault on the main thread, such as a subscriber's. */
const MIRRORED = new Set(['flushed', 'shutdown', 'pause', 'resume', 'close']);
