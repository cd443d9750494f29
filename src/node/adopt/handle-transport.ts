import type { AddressInfo, Socket } from 'node:net';
import { SocketTransport } from '../../transport/socket-transport.js';
import type { Endpoint, Transport, TransportEvents } from '../../transport/transport.js';
import { forgetHandle, newSocketOn, type ClientHandle } from './node-internals.js';

const NOWHERE: Endpoint = Object.freeze({ address: '', port: 0 });

function nameOf(handle: ClientHandle, end: 'getpeername' | 'getsockname'): Endpoint {
  const name: Partial<AddressInfo> = {};
  handle[end]?.(name);
  return name.address === undefined ? NOWHERE : { address: name.address, port: name.port ?? 0 };
}

/**
 * A socket that an adopted server has accepted. The runtime can `vacate` its handle for another's use, and what it
 * asks for meanwhile waits until it can `occupy` the handle again. It makes no net.Socket until it needs one.
 */
export class HandleTransport implements Transport {
  readonly handle: ClientHandle;
  readonly remote: Endpoint;
  readonly local: Endpoint;
  resetBeforeAccept: Error | undefined;
  /** Unset after the release. */
  events: TransportEvents | undefined;
  /** Told before the outcome is made, if the runtime resets while the handle is vacated. */
  borrower: { review(): void } | undefined;
  #occupant: { readonly socket: Socket; readonly transport: SocketTransport } | undefined;
  #state: 'ours' | 'vacated' | 'closed' = 'ours';
  #reading = false;
  /** The last call that found the handle vacated. A write or a FIN is followed by nothing but a release. */
  #due: (() => void) | undefined;

  /** `listening` is the listener's address. */
  constructor(handle: ClientHandle, listening: Endpoint) {
    const anyAddress = listening.address === '0.0.0.0' || listening.address === '::';
    this.handle = handle;
    this.remote = nameOf(handle, 'getpeername');
    this.local = anyAddress ? nameOf(handle, 'getsockname') : listening;
  }

  get isTcp(): boolean {
    return this.handle.getpeername !== undefined;
  }

  attach(events: TransportEvents): void {
    this.events = events;
  }

  setReading(reading: boolean): void {
    this.#reading = reading;
    if (this.#occupant) this.#occupant.transport.setReading(reading);
    // Mostly the handle is lent before then.
    else if (reading) process.nextTick(HandleTransport.#startReading, this);
  }

  watch(): void {
    this.#own()?.watch();
  }

  write(chunks: readonly Buffer[]): boolean {
    const own = this.#own();
    if (own) return own.write(chunks);
    this.#due = () => {
      if (this.write(chunks)) this.events?.onWritten();
    };
    return false;
  }

  sendFin(): void {
    if (this.#state === 'closed') process.nextTick(() => this.events?.onFinSent());
    else if (this.#state === 'vacated') this.#due = () => this.sendFin();
    else this.#own()?.sendFin();
  }

  close(): void {
    this.events = undefined;
    if (this.#state === 'vacated') this.#due = () => this.close();
    else this.#own()?.close();
  }

  reset(): void {
    this.events = undefined;
    if (this.#state === 'vacated') this.borrower?.review();
    // A reset fails while the last user's shutdown is under way, which takes a turn of the loop.
    if (this.#state === 'vacated') this.#due = () => setImmediate(() => this.reset());
    else this.#own()?.reset();
  }

  setNoDelay(noDelay: boolean): void {
    this.#own()?.setNoDelay(noDelay);
  }

  setKeepAlive(enable: boolean, initialDelay: number, interval?: number, count?: number): void {
    this.#own()?.setKeepAlive(enable, initialDelay, interval, count);
  }

  setRef(ref: boolean): void {
    this.#own()?.setRef(ref);
  }

  /** Passes on what has been read, and leaves the handle unread. The next reader finds a FIN again. */
  vacate(): void {
    const occupant = this.#occupant;
    this.#state = 'vacated';
    this.#occupant = undefined;
    if (occupant) {
      while (occupant.socket.read() !== null);
      this.handle.readStop();
      forgetHandle(occupant.socket);
      occupant.transport.close();
    }
    this.handle.reading = false;
  }

  /** Goes on through this socket, which is on the handle or is TLS over it. */
  occupy(socket: Socket = newSocketOn(this.handle)): void {
    const canReset = this.isTcp && !('encrypted' in socket);
    const transport = new SocketTransport(socket, canReset, this.remote, this.local);
    this.#state = 'ours';
    this.#occupant = { socket, transport };
    if (this.events) {
      transport.attach(this.events);
      if (this.#reading) transport.setReading(true);
    } else {
      socket.on('error', () => undefined);
    }
    this.#catchUp();
  }

  /** The handle has been closed by the one to whom it was left. */
  closedElsewhere(): void {
    this.#state = 'closed';
    this.#catchUp();
  }

  #catchUp(): void {
    const due = this.#due;
    this.#due = undefined;
    due?.();
  }

  #own(): SocketTransport | undefined {
    if (this.#state === 'ours' && !this.#occupant) this.occupy();
    return this.#occupant?.transport;
  }

  static #startReading(transport: HandleTransport): void {
    if (transport.events && transport.#reading) transport.#own();
  }
}
