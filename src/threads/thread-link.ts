import type { ConnectionMachineEvent } from '../../machines/connection.js';
import type { Outcome } from '../connection/connection.js';
import { events } from '../connection/events.js';
import { Handle } from '../connection/handle.js';
import { firstStep, Link, type Owner } from '../connection/link.js';
import { intern, type Step } from '../engine/chart.js';
import { OptionError } from '../errors.js';
import { unpackError } from '../pools/packed-error.js';
import type { TlsInfo, TlsRole } from '../transport/transport.js';
import type { PortTransport } from './port-transport.js';
import { bytesOf, type Batcher, type SocketNote, type ToMain } from './wire.js';

const first = firstStep([]);

/** A connection as its handler has it in a worker. It runs no timer: the main thread says when and how it ends. */
export class ThreadLink extends Link {
  readonly port: PortTransport;
  readonly #out: Batcher<ToMain>;
  #verdict: Omit<Outcome, 'error'> | undefined;
  #toldTook = false;
  /** How much input the handler had taken when the main thread last saw traffic. */
  #takenAtTraffic = 0;
  #receiving = false;

  constructor(owner: Owner, port: PortTransport, out: Batcher<ToMain>) {
    super(owner, port, first, Handle);
    this.port = port;
    this.#out = out;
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
      case 'closed':
        if (note[3]) this.note(unpackError(note[3]));
        this.#obey(note[2]);
    }
  }

  override outcome(): Outcome {
    const own = super.outcome();
    if (!this.#verdict) return own;
    const { bytesRead, bytesWritten } = this.#verdict;
    return {
      ...own,
      ...this.#verdict,
      bytesDiscarded: bytesRead - own.bytesRead + own.bytesDiscarded,
      bytesUnsent: Math.max(own.bytesWritten + own.bytesUnsent - bytesWritten, 0),
    };
  }

  override pumped(): void {
    super.pumped();
    if (this.#receiving || this.inbox.consumed === this.#takenAtTraffic) return;
    this.#takenAtTraffic = this.inbox.consumed;
    this.#out.post(['busy', this.port.id]);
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
      this.port.plainUntil = this.outbox.written + this.outbox.queued;
    } else if (event.type === 'close') {
      this.port.afterLastByte(() => {
        this.#leave(event);
      });
    } else if (step.to.snapshot.status === 'done' && !this.#verdict) {
      this.#leave(event.type === 'abort' ? event : events.abort);
    }
  }

  #leave(event: ConnectionMachineEvent): void {
    if (!this.#toldTook) this.#out.post(['took', this.port.id, this.inbox.consumed - this.inbox.discarded]);
    this.#toldTook = true;
    this.port.tell(event);
  }

  #receive(bytes: Buffer): void {
    if (this.port.plainUntil === undefined) {
      this.#receiving = true;
      this.onData(bytes);
      this.#receiving = false;
      this.#takenAtTraffic = this.inbox.consumed;
    } else {
      // Plaintext that was on its way at STARTTLS must never pass for protected input.
      this.inbox.received += bytes.length;
      this.inbox.discarded += bytes.length;
    }
    this.port.received(bytes.length);
  }

  /** Takes this machine to its end by the way that the main thread's went. */
  #obey(verdict: Omit<Outcome, 'error'>): void {
    this.#verdict = verdict;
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
