import type { ConnectionMachineEvent } from '../../machines/connection.js';
import type { Outcome } from '../connection/connection.js';
import { events } from '../connection/events.js';
import { Handle } from '../connection/handle.js';
import { firstStep, Link, type Owner } from '../connection/link.js';
import { afterwards } from '../engine/afterwards.js';
import { intern, type Step } from '../engine/chart.js';
import { OptionError } from '../errors.js';
import { unpackError } from '../pools/packed-error.js';
import type { TlsInfo, TlsRole } from '../transport/transport.js';
import type { PortTransport } from './port-transport.js';
import { bytesOf, type Batcher, type Limits, type SocketNote, type ToMain, type Verdict } from './wire.js';

const first = firstStep([]);

/** A connection as its handler has it in a worker. It runs no timer: the main thread says when and how it ends. */
export class ThreadLink extends Link {
  declare readonly owner: Owner & {
    readonly id: number;
    readonly links: Set<ThreadLink>;
    configure(limits: Limits): void;
  };
  readonly port: PortTransport;
  readonly #out: Batcher<ToMain>;
  /** While output waits on the main thread: how much the kernel has taken in all. */
  #sentByMain: number | undefined;
  #verdict: Verdict | undefined;
  /** Input that has crossed. */
  #received = 0;
  #largestWrite = 0;
  #midFrame = false;
  #progressDue = false;
  #toldFinished = false;

  constructor(owner: ThreadLink['owner'], port: PortTransport, out: Batcher<ToMain>) {
    super(owner, port, first, Handle);
    this.port = port;
    this.#out = out;
  }

  override get bytesQueued(): number {
    const { outbox, context } = this;
    if (this.#sentByMain === undefined || context.ending !== null) return outbox.size;
    return outbox.total - this.#sentByMain;
  }

  open(tls: TlsInfo | undefined): void {
    this.tls = tls && withBuffers(tls);
    this.run(first);
  }

  take(note: SocketNote): void {
    switch (note[0]) {
      case 'bytes':
        this.#receive(bytesOf(note[2]));
        break;
      case 'credit':
        this.port.credited(note[2]);
        break;
      case 'event':
        this.send(intern(note[2]));
        break;
      case 'finish':
        this.finish(note[2], note[3]);
        break;
      case 'secure':
        this.port.plainUntil = undefined;
        this.onSecure(withBuffers(note[2]));
        break;
      case 'limits':
        this.owner.configure(note[2]);
        break;
      case 'backedUp':
        this.#sentByMain = note[2];
        break;
      case 'evict':
        this.evict();
        break;
      case 'closed':
        if (note[3]) this.note(unpackError(note[3]));
        this.#obey(note[2]);
    }
  }

  override outcome(): Outcome {
    const own = super.outcome();
    return this.#verdict
      ? Object.assign(own, { cause: this.#verdict.cause, ending: this.#verdict.ending })
      : own;
  }

  override recharge(added = 0): void {
    this.#largestWrite = Math.max(this.#largestWrite, added);
    this.#progressSoon();
    super.recharge(added);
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

  /** Goes ahead of every note that can end the connection, so that its outcome has the counts. */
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

  protected override stepping(step: Step): void {
    const event = step.event as ConnectionMachineEvent;
    if (event.type === 'startTls') {
      this.port.plainUntil = this.outbox.total;
    } else if (event.type === 'close') {
      this.port.afterLastByte(() => {
        this.#leave(event);
      });
    } else if (step.to.snapshot.status === 'done' && !this.#verdict) {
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
    afterwards(() => {
      this.tellProgress();
      this.port.tell(event);
      // Most handlers are over by now. Saying so here saves a message, and the main thread an overtime.
      if (event.type !== 'close' || this.work.active || this.work.outlivesOutput) return;
      this.#toldFinished = true;
      this.owner.handlerFinished(this);
    });
  }

  #receive(bytes: Buffer): void {
    this.#received += bytes.length;
    this.#progressSoon();
    if (this.port.plainUntil === undefined) {
      this.onData(bytes);
    } else {
      // Plaintext that was on its way at STARTTLS must never pass for protected input.
      this.inbox.received += bytes.length;
      this.inbox.discarded += bytes.length;
    }
    this.port.received(bytes.length);
  }

  /** Takes this machine to its end by the way that the main thread's went. */
  #obey(verdict: Verdict): void {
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
