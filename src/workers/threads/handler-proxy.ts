import type { ConnectionMachineEvent } from '../../../machines/connection.js';
import { events } from '../../core/connection/machine-events.js';
import type { HandlerChannel, Reader } from '../../core/connection/handler-channel.js';
import { intern, type CachedTransition } from '../../core/engine/transition-cache.js';
import type { Policy } from '../../core/connection/connection-options.js';
import { packError } from '../pool/packed-error.js';
import { ByteAccounting } from './byte-accounting.js';
import {
  bytesOf,
  CREDIT_LOT,
  WINDOW,
  type MessageBatcher,
  type HandlerMessage,
  type Limits,
  type ToWorker,
} from './messages.js';
import { memoize } from '../../base/memoize.js';

/** What a proxy needs from its thread. */
export interface ProxyHost {
  readonly out: MessageBatcher<ToWorker>;
  /** Asks for calls of `review`, until that returns `false`. */
  reviewSoon(proxy: HandlerProxy): void;
  closed(proxy: HandlerProxy): void;
  /** The socket has closed, and the handler has finished. */
  finished(proxy: HandlerProxy): void;
}

let lastOwnerId = 0;
const ownerIdOf = memoize(() => ++lastOwnerId);

function limitsOf({ settings }: HandlerChannel): Limits {
  return [ownerIdOf(settings), settings.policy.maxOutput, settings.memory?.chosen, settings.side];
}

/** Stands in, on the main thread, for a handler that runs in a worker. Its channel has the socket and the timers. */
export class HandlerProxy implements Reader<Buffer> {
  readonly decoder = undefined;
  readonly id: number;
  readonly channel: HandlerChannel;
  readonly #host: ProxyHost;
  readonly #out: MessageBatcher<ToWorker>;
  readonly #accounts: ByteAccounting;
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

  constructor(channel: HandlerChannel, host: ProxyHost) {
    this.id = channel.connection.id;
    this.channel = channel;
    this.#host = host;
    this.#out = host.out;
    this.#accounts = new ByteAccounting(channel);
    this.#policy = channel.settings.policy;
  }

  /** After the close, what is held goes over at once. The inbox has bounded it. */
  get ready(): boolean {
    return this.#accounts.passed - this.#acknowledged < WINDOW || this.channel.status.ending !== null;
  }

  open(): void {
    const { channel } = this;
    channel.beginWork();
    const { remote, local, tls, proxy } = channel.connection;
    this.#out.post(['open', this.id, remote, local, tls, limitsOf(channel), proxy]);
    channel.watch((transition) => {
      this.#mirror(transition);
    });
    channel.setReply({
      stop: () => undefined,
      bytesQueued: () => this.#accounts.output,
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
    this.#accounts.pass(chunk.length);
    const kind = this.channel.status.ending === null ? 'bytes' : 'lastBytes';
    this.#out.post([kind, this.id, this.#out.payloadOf(chunk)]);
    if (this.#accounts.awaitsDecoder) this.#host.reviewSoon(this);
  }

  complete(): void {
    // A FIN that ends the connection travels with the outcome, or the worker's channel would close without that.
    if (this.channel.status.ending !== 'clean') this.#tell(events.peerFin);
  }

  error(): void {
    // The worker learns why from the transition that cut the input.
  }

  take(message: Exclude<HandlerMessage, { 0: 'fault' | 'startTls' }>): void {
    const { channel } = this;
    switch (message[0]) {
      case 'bytes':
        this.#write(bytesOf(message[2]));
        break;
      case 'credit':
        this.#acknowledged += message[2];
        channel.pump();
        break;
      case 'progress':
        this.#updateLimits();
        this.#accounts.take(message);
        if (this.#accounts.awaitsDecoder) this.#host.reviewSoon(this);
        break;
      case 'protocolState':
        // The machine's mailbox stays in the thread.
        channel.showProtocol({ state: message[2], since: channel.clock.now(), waiting: 0 });
        break;
      case 'failedMidReply':
        if (channel.settings.policy.onFailure === 'reset' && channel.writable)
          channel.send(events.abortOnError);
        break;
      case 'event':
        channel.send((this.#heard = intern(message[2])));
        break;
      case 'finished':
        this.#endWork();
    }
  }

  /** Looks at what has no event. Returns whether to look again. */
  review(): boolean {
    const { channel } = this;
    const accounts = this.#accounts;
    if (channel.status.ending !== null) return false;
    this.#updateLimits();
    accounts.excuseBlockedDecoder();
    const sent = channel.output.size > 0 ? accounts.crossed - channel.output.size : undefined;
    if (sent !== this.#toldSent) this.#out.post(['backedUp', this.id, (this.#toldSent = sent)]);
    return sent !== undefined || accounts.awaitsDecoder;
  }

  /** The worker has died. A reply that had crossed whole still gets its lingering close. */
  onWorkerDeath(error: Error): void {
    const { channel } = this;
    if (this.#atWork) this.#accounts.writeOff();
    if (channel.status.cause === null) {
      channel.keepError(error);
      channel.send(channel.writable ? events.abort : events.closeOnError);
    }
    this.#endWork(true);
  }

  #endWork(lost = false): void {
    if (!this.#atWork) return;
    this.#atWork = false;
    if (this.#toldClosed) this.#host.finished(this);
    this.channel.endWork(lost);
  }

  #updateLimits(): void {
    if (this.#policy === this.channel.settings.policy) return;
    this.#policy = this.channel.settings.policy;
    this.#out.post(['limits', this.id, limitsOf(this.channel)]);
  }

  #write(bytes: Buffer): void {
    const { channel } = this;
    this.#accounts.cross(bytes.length);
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

  #mirror({ event, to, summary }: CachedTransition): void {
    const { channel } = this;
    if (to.snapshot.status === 'done') {
      this.#closed();
    } else if (summary.actions.includes('sendFarewell')) {
      this.#sentOff();
    } else if (summary.from === 'active.securing' && event.type === 'step.done' && channel.connection.tls) {
      // By its type, because the channel may be of another copy of this library, which has other event objects.
      this.#out.post(['secure', this.id, channel.connection.tls]);
    } else if (MIRRORED.has(event.type) && event !== this.#heard) {
      this.#tell(event as ConnectionMachineEvent);
    }
  }

  #sentOff(): void {
    const { channel } = this;
    // The farewell would overtake the rest of a reply, and its FIN would make what is left look whole.
    if (this.#accounts.output > 0) channel.send(events.abort);
    // Like `cut`, `close` records whatever cause it carries.
    else this.#tell({ type: 'close', cause: channel.status.cause } as ConnectionMachineEvent);
  }

  #closed(): void {
    const { channel } = this;
    channel.pump();
    this.#accounts.settle();
    const { error, bytesUnsent, ...outcome } = channel.outcome();
    const verdict = { ...outcome, bytesUnsent: bytesUnsent + this.#dropped, crossed: this.#accounts.crossed };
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
