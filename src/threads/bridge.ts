import type { ConnectionMachineEvent } from '../../machines/connection.js';
import { events } from '../connection/events.js';
import type { Channel, Reader } from '../connection/channel.js';
import { intern, type Step } from '../engine/chart.js';
import type { Policy } from '../options/connection-options.js';
import { packError } from '../pools/packed-error.js';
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

const ownerIds = new WeakMap<object, number>();
let lastOwnerId = 0;

function limitsOf({ settings }: Channel): Limits {
  if (!ownerIds.has(settings)) ownerIds.set(settings, ++lastOwnerId);
  return [ownerIds.get(settings) ?? 0, settings.policy.maxOutput, settings.memory?.chosen];
}

/** Stands in, on the main thread, for a handler that runs in a worker. Its channel has the socket and the timers. */
export class Bridge implements Reader<Buffer> {
  readonly decoder = undefined;
  readonly id: number;
  readonly channel: Channel;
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

  constructor(channel: Channel, host: BridgeHost) {
    this.id = channel.connection.id;
    this.channel = channel;
    this.#host = host;
    this.#out = host.out;
    this.#books = new ThreadBooks(channel);
    this.#policy = channel.settings.policy;
  }

  /** After the close, what is held goes over at once. The inbox has bounded it. */
  get ready(): boolean {
    return this.#books.passed - this.#acknowledged < WINDOW || this.channel.status.ending !== null;
  }

  open(): void {
    const { channel } = this;
    channel.beginWork();
    const { remote, local, tls } = channel.connection;
    this.#out.post(['open', this.id, remote, local, tls, limitsOf(channel)]);
    channel.watch((step) => {
      this.#mirror(step);
    });
    channel.setReply({
      stop: () => undefined,
      bytesQueued: () => this.#books.output,
      finish: (how, last) => {
        // A copy, or the whole buffer under a view would be cloned.
        this.#out.post(['finish', this.id, how, typeof last === 'object' ? new Uint8Array(last) : last]);
      },
    });
    channel.attach(this);
    channel.pump();
    // What happened while the connection waited for a thread.
    if (channel.status.paused) this.#tell(events.pause);
    if (channel.status.shutdown) this.#tell(events.shutdown);
    if (channel.status.ending !== null) this.#closed();
  }

  next(chunk: Buffer): void {
    this.#updateLimits();
    this.#books.pass(chunk.length);
    this.#out.postBytes(this.id, chunk);
    if (this.#books.awaitsDecoder) this.#host.reviewSoon(this);
  }

  complete(): void {
    // A FIN that ends the connection travels with the outcome, or the worker's channel would close without that.
    if (this.channel.status.ending !== 'clean') this.#tell(events.peerFin);
  }

  error(): void {
    // The worker learns why from the step that cut the input.
  }

  take(note: Exclude<HandlerNote, { 0: 'fault' | 'startTls' }>): void {
    const { channel } = this;
    switch (note[0]) {
      case 'bytes':
        this.#write(bytesOf(note[2]));
        break;
      case 'credit':
        this.#acknowledged += note[2];
        channel.pump();
        break;
      case 'progress':
        this.#updateLimits();
        this.#books.take(note);
        if (this.#books.awaitsDecoder) this.#host.reviewSoon(this);
        break;
      case 'failedMidReply':
        if (channel.settings.policy.onFailure === 'reset' && channel.writable)
          channel.send(events.abortOnError);
        break;
      case 'event':
        channel.send((this.#heard = intern(note[2])));
        break;
      case 'finished':
        this.#endWork();
    }
  }

  /** Looks at what has no event. Returns whether to look again. */
  review(): boolean {
    const { channel } = this;
    const books = this.#books;
    if (channel.status.ending !== null) return false;
    this.#updateLimits();
    books.excuseBlockedDecoder();
    const sent = channel.output.size > 0 ? books.crossed - channel.output.size : undefined;
    if (sent !== this.#toldSent) this.#out.post(['backedUp', this.id, (this.#toldSent = sent)]);
    return sent !== undefined || books.awaitsDecoder;
  }

  /** The worker has died. A reply that had crossed whole still gets its lingering close. */
  orphan(error: Error): void {
    const { channel } = this;
    if (this.#atWork) this.#books.writeOff();
    if (channel.status.cause === null) {
      channel.note(error);
      channel.send(channel.writable ? events.abort : events.closeOnError);
    }
    this.#endWork();
  }

  #endWork(): void {
    if (!this.#atWork) return;
    this.#atWork = false;
    if (this.#toldClosed) this.#host.finished(this);
    this.channel.endWork();
  }

  #updateLimits(): void {
    if (this.#policy === this.channel.settings.policy) return;
    this.#policy = this.channel.settings.policy;
    this.#out.post(['limits', this.id, limitsOf(this.channel)]);
  }

  #write(bytes: Buffer): void {
    const { channel } = this;
    this.#books.cross(bytes.length);
    // Paced: the window bounds this queue, and the worker holds its handler to `maxOutput`.
    if (!channel.write(bytes, true)) this.#dropped += bytes.length;
    this.#host.reviewSoon(this);
    this.#owed += bytes.length;
    if (this.#owed < CREDIT_LOT) return;
    const credit = this.#owed;
    this.#owed = 0;
    void Promise.resolve(channel.room()).then(() => {
      this.#out.post(['credit', this.id, credit]);
    });
  }

  #mirror({ event, to, transition }: Step): void {
    const { channel } = this;
    if (to.snapshot.status === 'done') {
      this.#closed();
    } else if (transition.actions.includes('sendFarewell')) {
      this.#sentOff();
    } else if (
      transition.from === 'active.securing' &&
      event.type === 'step.done' &&
      channel.connection.tls
    ) {
      // By its type, because the channel may be of another copy of this library, which has other event objects.
      this.#out.post(['secure', this.id, channel.connection.tls]);
    } else if (MIRRORED.has(event.type) && event !== this.#heard) {
      this.#tell(event as ConnectionMachineEvent);
    }
  }

  #sentOff(): void {
    const { channel } = this;
    // The farewell would overtake the rest of a reply, and its FIN would make what is left look whole.
    if (this.#books.output > 0) channel.send(events.abort);
    // Like `cut`, `close` records whatever cause it carries.
    else this.#tell({ type: 'close', cause: channel.status.cause } as ConnectionMachineEvent);
  }

  #closed(): void {
    const { channel } = this;
    channel.pump();
    this.#books.settle();
    const { error, bytesUnsent, ...outcome } = channel.outcome();
    const verdict = { ...outcome, bytesUnsent: bytesUnsent + this.#dropped, crossed: this.#books.crossed };
    this.#out.post(['closed', this.id, verdict, error === undefined ? undefined : packError(error)]);
    this.#toldClosed = true;
    this.#host.closed(this);
    if (!this.#atWork) this.#host.finished(this);
    // The acceptor's budget may want the memory back that the handler's input takes.
    channel.afterClose('released', () => {
      if (this.#atWork) this.#out.post(['evict', this.id]);
    });
  }

  #tell(event: ConnectionMachineEvent): void {
    this.#out.post(['event', this.id, event]);
  }
}

/** `close` is here for a fault on the main thread, such as a subscriber's. */
const MIRRORED = new Set(['flushed', 'shutdown', 'pause', 'resume', 'close']);
