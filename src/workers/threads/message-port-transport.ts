import type { ConnectionMachineEvent } from '../../../machines/connection.js';
import { events } from '../../core/connection/machine-events.js';
import type { Endpoint, TlsRole, Transport, TransportEvents } from '../../transport/transport.js';
import { CREDIT_LOT, WINDOW, type MessageBatcher, type ToMain } from './messages.js';
import { memoize } from '../../base/memoize.js';

let lastIdentity = 0;
const identityOf = memoize(() => ++lastIdentity);

/** A worker's way to a socket that the main thread holds. */
export class MessagePortTransport implements Transport {
  readonly id: number;
  readonly remote: Endpoint;
  readonly local: Endpoint;
  /** While STARTTLS is under way: how many bytes go out in the clear. */
  plainUntil: number | undefined;
  readonly #out: MessageBatcher<ToMain>;
  #events: TransportEvents | undefined;
  #reading = false;
  /** Input that the main thread has not been given credit for. */
  #owed = 0;
  #sent = 0;
  #acknowledged = 0;
  #stalled = false;
  /** What to say behind the last byte, and whether that byte has gone. */
  #afterLastByte: (() => void) | undefined;
  #sentAll = false;

  constructor(id: number, remote: Endpoint, local: Endpoint, out: MessageBatcher<ToMain>) {
    this.id = id;
    this.remote = remote;
    this.local = local;
    this.#out = out;
  }

  attach(runner: TransportEvents): void {
    this.#events = runner;
  }

  /** It stops the credit. What is already on its way, a window at most, still comes. */
  setReading(reading: boolean): void {
    this.#reading = reading;
    this.received(0);
  }

  received(bytes: number): void {
    this.#owed += bytes;
    if (!this.#reading || this.#owed < CREDIT_LOT) return;
    this.#out.post(['credit', this.id, this.#owed]);
    this.#owed = 0;
  }

  write(chunks: readonly Buffer[]): boolean {
    for (const chunk of chunks) {
      this.#sent += chunk.length;
      this.#out.post(['bytes', this.id, this.#out.payloadOf(chunk)]);
    }
    // The last plain byte and the start of TLS must cross together, or the client's hello would be read as plaintext.
    this.#stalled = this.#sent - this.#acknowledged >= WINDOW && this.#sent !== this.plainUntil;
    return !this.#stalled;
  }

  credited(bytes: number): void {
    this.#acknowledged += bytes;
    if (!this.#stalled || this.#sent - this.#acknowledged >= WINDOW) return;
    this.#stalled = false;
    this.#events?.onWritten();
  }

  sendFin(): void {
    this.#sentAll = true;
    if (this.#afterLastByte) this.#afterLastByte();
    else this.tell(events.end);
  }

  /** The handler has closed. The main thread may hear of it only behind the last byte, and then sends the FIN. */
  afterLastByte(task: () => void): void {
    if (this.#sentAll) task();
    else this.#afterLastByte = task;
  }

  startTls(role: TlsRole): void {
    this.#out.post(['startTls', this.id, structuredClone(role), identityOf(role.options)]);
  }

  tell(event: ConnectionMachineEvent): void {
    this.#out.post(['event', this.id, event]);
  }

  tellProtocolState(state: string): void {
    this.#out.post(['protocolState', this.id, state]);
  }

  close(): void {
    this.#events = undefined;
  }

  reset(): void {
    this.close();
  }
}
