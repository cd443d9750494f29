import type { ConnectionMachineEvent } from '../../machines/connection.js';
import { events } from '../connection/events.js';
import type { Reader } from '../connection/inbox.js';
import type { Link } from '../connection/link.js';
import { intern, type Step } from '../engine/chart.js';
import { packError } from '../pools/packed-error.js';
import type { TlsRole } from '../transport/transport.js';
import { bytesOf, CREDIT_LOT, WINDOW, type Batcher, type HandlerNote, type ToWorker } from './wire.js';

/** Stands in, on the main thread, for a handler that runs in a worker. Its link has the socket and the timers. */
export class Bridge implements Reader<Buffer> {
  readonly decoder = undefined;
  readonly link: Link;
  readonly #out: Batcher<ToWorker>;
  readonly #onClosed: () => void;
  /** Input passed to the worker, and how much of it the worker has acknowledged. */
  #passed = 0;
  #acknowledged = 0;
  /** Output that the worker has not been given credit for. */
  #owed = 0;
  /** The worker's last event, which need not be sent back to it. */
  #heard: ConnectionMachineEvent | undefined;

  constructor(link: Link, out: Batcher<ToWorker>, onClosed: () => void) {
    this.link = link;
    this.#out = out;
    this.#onClosed = onClosed;
  }

  /** After the close, what is held goes over at once. The inbox has bounded it. */
  get ready(): boolean {
    return this.#passed - this.#acknowledged < WINDOW || this.link.context.ending !== null;
  }

  open(): void {
    const { link } = this;
    this.#out.post(['open', link.id, link.remote, link.local, link.tls]);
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
  }

  next(chunk: Buffer): void {
    this.#passed += chunk.length;
    this.#out.postBytes(this.link.id, chunk);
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
      case 'took':
        link.inbox.discarded += this.#passed - note[2];
        break;
      case 'busy':
        if (link.context.cause === null) link.touch();
        break;
      case 'event':
        link.send((this.#heard = intern(note[2])));
    }
  }

  startTls(role: TlsRole): void {
    // If the peer has left meanwhile, what is written next must not go out in the clear.
    if (this.link.place.state === 'active.open') this.link.upgrade(role);
    else this.link.send(events.close);
  }

  /** The worker has died. A reply that had crossed whole still gets its lingering close. */
  orphan(error: Error): void {
    const { link } = this;
    if (link.context.cause !== null) return;
    link.note(error);
    link.send(link.writable ? events.abort : events.closeOnError);
  }

  #write(bytes: Buffer): void {
    const { link } = this;
    link.write(bytes, true);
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
      link.inbox.pump();
      const { error, ...outcome } = link.outcome();
      this.#out.post(['closed', link.id, outcome, error === undefined ? undefined : packError(error)]);
      this.#onClosed();
    } else if (transition.from === 'active.securing' && event === events.stepDone && link.tls) {
      this.#out.post(['secure', link.id, link.tls]);
    } else if (MIRRORED.has(event.type) && event !== this.#heard) {
      this.#tell(event as ConnectionMachineEvent);
    }
  }

  #tell(event: ConnectionMachineEvent): void {
    this.#out.post(['event', this.link.id, event]);
  }
}

/** `close` is here for a fault on the main thread, such as a subscriber's. */
const MIRRORED = new Set(['flushed', 'shutdown', 'pause', 'resume', 'close']);
