import type { TLSSocket } from 'node:tls';
import { NOTHING } from '../../base/bytes.js';
import { codeOf } from '../../base/errors.js';
import { SocketTransport } from '../socket-transport.js';
import type { Endpoint, SocketOptions, TlsRole, Transport, TransportEvents } from '../transport.js';
import {
  EOF,
  errorOf,
  PENDING,
  prepareToRead,
  readBuffer,
  setUser,
  shutdown,
  socketAround,
  write,
  type Handle,
  type HandleUser,
} from './handles.js';
import { readRest } from './kernel-input.js';

/** While unread, a socket reads on until it holds this many bytes, so that it notices a peer that leaves. */
const READ_AHEAD = 16 * 1024;

// The bits of `#flags`. A field for each would cost 80 bytes a connection.
/** The connection wants `onData`. */
const WANTED = 1 << 0;
/** It has been paused, or watched. */
const WAS_UNREAD = 1 << 1;
const PREPARED = 1 << 2;
/** libuv is reading. */
const READING = 1 << 3;
/** The kernel has no more input. */
const ENDED = 1 << 4;
const FIN_TOLD = 1 << 5;
const WRITING = 1 << 6;
const FIN_SENT = 1 << 7;
const SHUTTING_DOWN = 1 << 8;
/** `onError` has been called, or is due. */
const FAILED = 1 << 9;

/** The transport that had the last chunk from libuv, until its release. */
let lastReader: Transport | undefined;

/** How a socket came to be, and its options. Those of one listener share it, until one changes an option. */
export interface Origin extends SocketOptions {
  readonly isTcp: boolean;
  /** The host that an outgoing socket asked for, before it was looked up. */
  readonly dialled?: string | undefined;
}

/** A TCP or Unix socket on its libuv handle. While it dials, and under TLS, a `SocketTransport` does the work. */
export class DirectTransport implements Transport, HandleUser {
  remote: Endpoint;
  local: Endpoint;
  declare resetBeforeAccept?: Error;
  #origin: Origin;
  /** Unset after the release, and while `#socket` is set. */
  #handle: Handle | undefined;
  #socket: SocketTransport | undefined;
  /** Unset after the release. */
  #events: TransportEvents | undefined;
  /** What was read while the connection wanted nothing. */
  #held = NOTHING;
  #flags = 0;

  constructor(over: Handle | SocketTransport, origin: Origin, remote: Endpoint, local: Endpoint) {
    if (over instanceof SocketTransport) this.#socket = over;
    else setUser((this.#handle = over), this);
    this.#origin = origin;
    this.remote = remote;
    this.local = local;
  }

  attach(events: TransportEvents): void {
    this.#events = events;
    this.#socket?.attach(events);
  }

  /** An outgoing socket has reached the other side. `takeHandle` is asked unless it has been released. */
  connected(remote: Endpoint, local: Endpoint, takeHandle: () => Handle | undefined): void {
    this.remote = remote;
    this.local = local;
    const handle = this.#events && takeHandle();
    if (!handle) {
      this.#socket?.connected(remote, local);
      return;
    }
    this.#socket?.close();
    this.#socket = undefined;
    setUser((this.#handle = handle), this);
    if (this.#flags & WANTED) this.#startReading();
    this.#events?.onConnect();
  }

  get tlsSocket(): TLSSocket | undefined {
    return this.#socket?.tlsSocket;
  }

  setNoDelay(noDelay: boolean): void {
    this.#socket?.setNoDelay(noDelay);
    if (noDelay === this.#origin.noDelay) return;
    this.#origin = { ...this.#origin, noDelay };
    this.#handle?.setNoDelay?.(noDelay);
  }

  setKeepAlive(enable: boolean, initialDelay: number, interval?: number, count?: number): void {
    this.#socket?.setKeepAlive(enable, initialDelay, interval, count);
    this.#origin = { ...this.#origin, keepAlive: enable && initialDelay };
    this.#handle?.setKeepAlive?.(
      enable,
      Math.floor(initialDelay / 1000),
      interval && Math.floor(interval / 1000),
      count,
    );
  }

  setRef(ref: boolean): void {
    this.#socket?.setRef(ref);
    if (ref) this.#handle?.ref();
    else this.#handle?.unref();
  }

  setReading(reading: boolean): void {
    this.#flags = reading ? this.#flags | WANTED : (this.#flags & ~WANTED) | WAS_UNREAD;
    if (this.#socket) this.#socket.setReading(reading);
    else if (reading && this.#held.length > 0) process.nextTick(() => this.#passHeld());
    else if (reading) this.#startReading();
  }

  watch(): void {
    this.#flags |= WAS_UNREAD;
    if (this.#socket) this.#socket.watch();
    else if (this.#held.length < READ_AHEAD) this.#startReading();
  }

  write(chunks: readonly Buffer[]): boolean {
    const handle = this.#handle;
    if (!handle) return this.#socket?.write(chunks) ?? false;
    if (this.#flags & FAILED) return false;
    const status = write(handle, chunks);
    if (status === PENDING) this.#flags |= WRITING;
    else if (status !== 0) process.nextTick(this.#writeFailed(status));
    return status === 0;
  }

  sendFin(): void {
    const handle = this.#handle;
    if (!handle) this.#socket?.sendFin();
    // With the peer's FIN in, the close comes next and sends ours, which saves a system call and a turn of the loop.
    // A shutdown fails only on a socket that was reset, and the next read says so.
    else if (this.#flags & (FIN_TOLD | FAILED) || shutdown(handle) !== PENDING)
      process.nextTick(DirectTransport.#tellFinSent, this);
    else this.#flags |= FIN_SENT | SHUTTING_DOWN;
  }

  startTls(role: TlsRole, head: Buffer): void {
    const handle = this.#handle;
    if (!handle || !this.#events || this.#flags & FAILED) {
      this.#socket?.startTls(role, head);
      return;
    }
    const first = Buffer.concat([head, this.#held]);
    this.#stopReading();
    this.#handle = undefined;
    this.#held = NOTHING;
    const { isTcp, dialled } = this.#origin;
    const target = dialled === undefined ? this.remote : { address: dialled, port: this.remote.port };
    const socket = new SocketTransport(socketAround(handle, this.#origin), isTcp, target, this.local);
    if (dialled !== undefined) socket.connected(this.remote, this.local);
    this.#socket = socket;
    socket.attach(this.#events);
    socket.startTls(role, first);
  }

  close(): void {
    this.#socket?.close();
    this.#release()?.close();
  }

  reset(): void {
    this.#socket?.reset();
    // While a shutdown is under way a reset fails and leaks the descriptor, so `onShutdownDone` comes back here.
    if (this.#flags & SHUTTING_DOWN) {
      this.#events = undefined;
      this.#stopReading();
      return;
    }
    const handle = this.#release();
    if (handle?.reset) handle.reset();
    else handle?.close();
  }

  onRead(status: number): void {
    if (status > 0) {
      // eslint-disable-next-line @typescript-eslint/no-this-alias -- It is kept to be compared.
      lastReader = this;
      // A slice of Node's pool is cheapest, but would keep the whole pool alive while it waits behind a stalled write.
      const chunk = this.#flags & WRITING ? Buffer.allocUnsafeSlow(status) : Buffer.allocUnsafe(status);
      readBuffer.copy(chunk, 0, 0, status);
      if (this.#flags & WANTED && this.#held.length === 0) this.#events?.onData(chunk);
      else this.#hold(chunk);
      // More is waiting, so reading ahead would find no end, and only take memory.
      if (status === readBuffer.length && !(this.#flags & WANTED)) this.#stopReading();
    } else if (status === EOF) {
      this.#ended();
    } else if (status < 0) {
      this.#fail(errorOf(status, 'read'), [], false);
    }
  }

  onWriteDone(status: number): void {
    this.#flags &= ~WRITING;
    if (this.#flags & FAILED) return;
    if (status < 0) this.#writeFailed(status)();
    else this.#events?.onWritten();
  }

  onShutdownDone(): void {
    this.#flags &= ~SHUTTING_DOWN;
    if (this.#events) DirectTransport.#tellFinSent(this);
    else this.reset();
  }

  static readonly #tellFinSent = (transport: DirectTransport): void => {
    if (!(transport.#flags & FAILED)) transport.#events?.onFinSent();
  };

  #release(): Handle | undefined {
    const handle = this.#handle;
    if (handle) setUser(handle, undefined);
    if (lastReader === this) lastReader = undefined;
    this.#handle = this.#events = undefined;
    this.#held = NOTHING;
    return handle;
  }

  #startReading(): void {
    const handle = this.#handle;
    if (!handle || !this.#events || this.#flags & (READING | ENDED | FAILED)) return;
    if (!(this.#flags & PREPARED)) prepareToRead(handle);
    this.#flags |= PREPARED | READING;
    const status = handle.readStart();
    if (status !== 0) process.nextTick(() => this.onRead(status));
  }

  #stopReading(): void {
    if (this.#flags & READING) this.#handle?.readStop();
    this.#flags &= ~READING;
  }

  #hold(chunk: Buffer): void {
    this.#held = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    if (this.#held.length >= READ_AHEAD) this.#stopReading();
  }

  /** Passes on what is held, if it is wanted, and then the FIN behind it. */
  #passHeld(): void {
    const held = this.#held;
    if (held.length > 0) {
      if ((this.#flags & (WANTED | FAILED)) !== WANTED) return;
      this.#held = NOTHING;
      this.#startReading();
      this.#events?.onData(held);
      if (this.#flags & ENDED) this.#checkForReset();
    }
    if ((this.#flags & (ENDED | FIN_TOLD | FAILED)) !== ENDED || !this.#handle) return;
    this.#flags |= FIN_TOLD;
    this.#events?.onFin();
  }

  #ended(): void {
    this.#flags = (this.#flags & ~READING) | ENDED;
    // The libuv of Node 20 reports data and a reset that it finds together as data and an end, with no other socket's
    // read between them. An end that may be such a one is checked, and so is one that may have waited.
    if (lastReader === this || this.#flags & WAS_UNREAD) this.#checkForReset();
    // The kernel tells of a reset once. If it told a write, the read looks like an end, and the write's turn is next.
    if (this.#flags & WRITING) setImmediate(() => this.#passHeld());
    else this.#passHeld();
  }

  /** At the end of input. An empty write fails after any reset. Where none can be made, one more read has to do. */
  #checkForReset(): void {
    const handle = this.#handle;
    if (!handle || !this.#origin.isTcp || this.#flags & FAILED) return;
    if (this.#flags & (WRITING | FIN_SENT)) {
      const { chunks, end } = readRest(handle.fd);
      if (end instanceof Error) this.#fail(end, chunks, false);
      return;
    }
    const status = write(handle, [NOTHING]);
    if (status < 0) this.#writeFailed(status)();
  }

  /**
   * A peer that sends its input and closes answers our next write with a reset, and the kernel still holds that input.
   * Returns the way to report both.
   */
  #writeFailed(status: number): () => void {
    this.#flags |= FAILED;
    this.#stopReading();
    return () => {
      if (!this.#handle) return;
      const error = errorOf(status, 'write');
      const { chunks, end } = readRest(this.#handle.fd);
      // A reset that follows the peer's FIN is EPIPE. One in its place is ECONNRESET.
      this.#fail(error, chunks, end === 'fin' && codeOf(error) === 'EPIPE' && !(this.#flags & FIN_TOLD));
    };
  }

  #fail(error: Error, rest: Buffer[], fin: boolean): void {
    const chunks = this.#held.length > 0 ? [this.#held, ...rest] : rest;
    this.#flags |= FAILED;
    this.#stopReading();
    this.#held = NOTHING;
    this.#events?.onError(error, { chunks, fin });
  }
}
