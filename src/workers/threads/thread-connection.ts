import type { ConnectionMachineEvent } from '../../../machines/connection.js';
import type { Outcome } from '../../core/connection/connection.js';
import { events } from '../../core/connection/machine-events.js';
import type { Piece } from '../../core/connection/memory-budget.js';
import type { ProtocolStatus } from '../../core/connection/protocol-status.js';
import { PublicConnection } from '../../core/connection/public-connection.js';
import {
  initialTransitionOf,
  ConnectionRunner,
  type ConnectionOwner,
} from '../../core/connection/connection-runner.js';
import { afterTransitions } from '../../core/engine/after-transitions.js';
import { intern, type CachedTransition } from '../../core/engine/transition-cache.js';
import { OptionError } from '../../base/errors.js';
import { unpackError } from '../pool/packed-error.js';
import type { ProxyInfo } from '../../transport/proxy-protocol/extensions.js';
import type { TlsInfo, TlsRole } from '../../transport/transport.js';
import type { MessagePortTransport } from './message-port-transport.js';
import {
  bytesOf,
  type MessageBatcher,
  type Limits,
  type SocketMessage,
  type ToMain,
  type FinalOutcome,
} from './messages.js';

const first = initialTransitionOf([]);

/** A connection as its handler has it in a worker. It runs no timer: the main thread says when and how it ends. */
export class ThreadConnection extends ConnectionRunner {
  declare readonly owner: ConnectionOwner & {
    readonly id: number;
    readonly connections: Set<ThreadConnection>;
    configure(limits: Limits): void;
  };
  readonly port: MessagePortTransport;
  readonly #out: MessageBatcher<ToMain>;
  /** While output waits on the main thread: how much the kernel has taken in all. */
  #sentByMain: number | undefined;
  #verdict: FinalOutcome | undefined;
  /** Input that has crossed. */
  #received = 0;
  #largestWrite = 0;
  #midFrame = false;
  #progressDue = false;
  #toldFinished = false;
  #hasLastInput = false;

  constructor(owner: ThreadConnection['owner'], port: MessagePortTransport, out: MessageBatcher<ToMain>) {
    super(owner, port, first, PublicConnection);
    this.port = port;
    this.#out = out;
  }

  override showProtocol(status: ProtocolStatus): void {
    this.port.tellProtocolState(status.state);
    super.showProtocol(status);
  }

  /** As on the main thread, readers get the last input once the socket has closed, so that no answer to it is queued. */
  override get holdsInput(): boolean {
    return super.holdsInput || (this.#hasLastInput && this.context.ending === null);
  }

  override get bytesQueued(): number {
    const { outbox, context } = this;
    if (this.#sentByMain === undefined || context.ending !== null) return outbox.size;
    return outbox.total - this.#sentByMain;
  }

  open(tls: TlsInfo | undefined, proxy: ProxyInfo | undefined): void {
    if (proxy)
      this.proxy = { tlvs: proxy.tlvs.map(({ type, value }) => ({ type, value: Buffer.from(value) })) };
    this.tls = tls && withBuffers(tls);
    this.run(first);
  }

  take(message: SocketMessage): void {
    switch (message[0]) {
      case 'bytes':
      case 'lastBytes':
        this.#receive(bytesOf(message[2]), message[0] === 'lastBytes');
        break;
      case 'credit':
        this.port.credited(message[2]);
        break;
      case 'event':
        this.send(intern(message[2]));
        break;
      case 'finish':
        this.finish(message[2], message[3]);
        break;
      case 'secure':
        this.port.plainUntil = undefined;
        this.onSecure(withBuffers(message[2]));
        break;
      case 'limits':
        this.owner.configure(message[2]);
        break;
      case 'backedUp':
        this.#sentByMain = message[2];
        break;
      case 'evict':
        this.evict();
        break;
      case 'closed':
        if (message[3]) this.keepError(unpackError(message[3]));
        this.#obey(message[2]);
    }
  }

  override outcome(): Outcome {
    const own = super.outcome();
    return this.#verdict
      ? Object.assign(own, { cause: this.#verdict.cause, ending: this.#verdict.ending })
      : own;
  }

  override updateCharge(added = 0, piece: Piece = 'write'): void {
    if (piece === 'write') this.#largestWrite = Math.max(this.#largestWrite, added);
    this.#progressSoon();
    super.updateCharge(added, piece);
  }

  override timeFrame(begun: boolean): void {
    this.#midFrame = begun;
    this.#progressSoon();
  }

  override closeOnError(): void {
    const midReply = this.writable && this.outbox.total > 0;
    super.closeOnError();
    if (!midReply) return;
    this.tellProgress();
    this.#out.post(['failedMidReply', this.port.id]);
  }

  /** Goes ahead of every message that can end the connection, so that its outcome has the counts. */
  tellProgress(): void {
    if (this.#toldFinished) return;
    const { inbox, outbox, context, work } = this;
    const unread = inbox.length - work.unread;
    // After `end`, and after a reset, the handler still gets all that has come.
    const isGone = context.cause !== null && !work.outlivesOutput;
    this.#out.post([
      'progress',
      this.port.id,
      this.#received,
      inbox.consumed - inbox.discarded,
      unread,
      unread > 0 ? inbox.size : 0,
      outbox.total,
      this.#largestWrite,
      isGone ? 'gone' : this.#midFrame ? 'midFrame' : undefined,
    ]);
    this.#largestWrite = 0;
    this.#progressDue = false;
  }

  override upgrade(role: TlsRole): void {
    for (const [key, value] of Object.entries(role.options)) {
      try {
        structuredClone(value);
      } catch (cause) {
        const mend = 'in a thread, give startTls plain data such as key and cert, and no function or context';
        throw new OptionError(`tls.${key}`, typeof value, mend, { cause });
      }
    }
    super.upgrade(role);
  }

  protected override onTransition(transition: CachedTransition): void {
    const event = transition.event as ConnectionMachineEvent;
    if (event.type === 'startTls') {
      this.port.plainUntil = this.outbox.total;
    } else if (event.type === 'close') {
      this.port.afterLastByte(() => {
        this.#leave(event);
      });
    } else if (transition.to.snapshot.status === 'done' && !this.#verdict) {
      this.#leave(event.type === 'abort' || event.type === 'cut' ? event : events.abort);
    }
  }

  #progressSoon(): void {
    if (this.#progressDue || this.#toldFinished) return;
    this.#progressDue = true;
    this.#out.beforeFlush(() => {
      if (this.#progressDue) this.tellProgress();
    });
  }

  #leave(event: ConnectionMachineEvent): void {
    // Out of the transition, whose actions have yet to drop the input.
    afterTransitions(() => {
      this.tellProgress();
      this.port.tell(event);
      // Most handlers are over by now. Saying so here saves a message, and the main thread a work machine.
      if (event.type !== 'close' || this.work.active || this.work.outlivesOutput) return;
      this.#toldFinished = true;
      this.owner.handlerFinished?.(this);
    });
  }

  #receive(bytes: Buffer, isLast: boolean): void {
    this.#received += bytes.length;
    this.#progressSoon();
    if (this.port.plainUntil !== undefined) {
      // Plaintext that was on its way at STARTTLS must never pass for protected input.
      this.inbox.drop(bytes);
    } else if (isLast) {
      this.#hasLastInput = true;
      this.inbox.holdLast([bytes]);
      this.chargeLastInput();
    } else {
      this.onData(bytes);
    }
    this.port.received(bytes.length);
  }

  /** Takes this machine to its end by the way that the main thread's went. */
  #obey(verdict: FinalOutcome): void {
    const { inbox, outbox } = this;
    this.#verdict = verdict;
    // What never crossed was discarded on the main thread, or is unsent here.
    inbox.discarded += verdict.bytesRead - inbox.received;
    inbox.received = verdict.bytesRead;
    outbox.queued += outbox.written - verdict.crossed + verdict.bytesUnsent;
    outbox.written = verdict.bytesWritten;
    if (verdict.ending === 'reset') this.send(events.peerReset);
    if (verdict.ending === 'clean') {
      this.send(events.flushed);
      this.send(events.peerFin);
    }
    // `cut` records whatever cause it carries, so it also stands for the timeouts that only the main thread has.
    this.send(intern({ type: 'cut', cause: verdict.cause }) as typeof events.evict);
  }
}

/** Cloning has turned the certificate's Buffers into plain arrays of bytes. */
function withBuffers(info: TlsInfo): TlsInfo {
  const certificate = info.peerCertificate;
  if (certificate) certificate.raw = Buffer.from(certificate.raw);
  if (certificate?.pubkey) certificate.pubkey = Buffer.from(certificate.pubkey);
  return Object.freeze(info);
}
