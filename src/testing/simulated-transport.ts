import type { Clock } from '../base/clock.js';
import type { Endpoint, LastInput, Transport, TransportEvents } from '../transport/transport.js';
import { ByteQueue } from './byte-queue.js';
import { systemError } from './system-error.js';
import type { TcpSocket } from './tcp-socket.js';

/** What Node makes of a socket: events, one in each turn. */
export class SimulatedTransport implements Transport {
  readonly remote: Endpoint;
  readonly local: Endpoint;
  readonly #socket: TcpSocket;
  readonly #clock: Clock;
  readonly #onRelease: () => void;
  /** Unset after the release. */
  #events: TransportEvents | undefined;
  readonly #backlog = new ByteQueue();
  #reading = false;
  #hasRead = false;
  #inputEnded = false;
  #readDue = false;
  #writeDue = false;

  constructor(socket: TcpSocket, clock: Clock, ends: [Endpoint, Endpoint], onRelease: () => void) {
    this.#socket = socket;
    this.#clock = clock;
    this.#onRelease = onRelease;
    [this.local, this.remote] = ends;
  }

  attach(events: TransportEvents): void {
    this.#events = events;
    this.#socket.onRoom = () => {
      this.#writeSoon();
    };
    this.#socket.onArrival = () => {
      this.#writeSoon();
      this.#read();
    };
  }

  /** Tells an outgoing transport whether anyone answered. */
  dialled(answered: boolean): void {
    if (answered) this.#events?.onConnect();
    else this.#events?.onError(systemError('connect', 'ECONNREFUSED'));
  }

  setReading(reading: boolean): void {
    this.#reading = reading;
    this.#hasRead ||= reading;
    this.#readSoon();
  }

  watch(): void {
    this.#hasRead = true;
    this.#readSoon();
  }

  write(chunks: readonly Buffer[]): boolean {
    for (const chunk of chunks) this.#backlog.push(chunk);
    if (!this.#socket.send(this.#backlog)) this.#writeSoon();
    return this.#backlog.length === 0;
  }

  sendFin(): void {
    this.#socket.shutdown();
    this.#clock.defer(() => this.#events?.onFinSent());
  }

  close(): void {
    this.#release();
    this.#socket.close();
  }

  reset(): void {
    this.#release();
    this.#socket.reset();
  }

  #release(): void {
    this.#events = undefined;
    this.#onRelease();
  }

  /** As in Node, a socket that was read once still notices a FIN or RST that has no bytes ahead of it. */
  #canRead(): boolean {
    const { ready } = this.#socket;
    return ready === 'bytes' ? this.#reading : ready === 'end' && this.#hasRead && !this.#inputEnded;
  }

  #readSoon(): void {
    if (this.#readDue || !this.#canRead()) return;
    this.#readDue = true;
    this.#clock.defer(() => {
      this.#readDue = false;
      this.#read();
    });
  }

  #read(): void {
    const events = this.#events;
    if (!events || !this.#canRead()) return;
    const input = this.#socket.receive();
    this.#inputEnded = typeof input === 'string';
    if (input === 'fin') events.onFin();
    else if (input === 'reset') events.onError(systemError('read', 'ECONNRESET'));
    else if (input) events.onData(input);
    this.#readSoon();
  }

  #lastInput(): LastInput {
    const chunks = [];
    let input;
    while (typeof (input = this.#socket.receive()) === 'object') chunks.push(input);
    return { chunks, fin: input === 'fin' && !this.#inputEnded };
  }

  #writeSoon(): void {
    if (this.#writeDue || this.#backlog.length === 0) return;
    this.#writeDue = true;
    this.#clock.defer(() => {
      this.#writeDue = false;
      const events = this.#events;
      if (!events) return;
      if (!this.#socket.send(this.#backlog)) events.onError(systemError('write', 'EPIPE'), this.#lastInput());
      else if (this.#backlog.length === 0) events.onWritten();
    });
  }
}
