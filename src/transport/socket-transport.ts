import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { NOTHING } from '../base/bytes.js';
import type { ListNode } from '../base/linked-list.js';
import { codeOf } from '../base/errors.js';
import { survivingWrites, whenNoInputIsLeft } from './read-after-failed-write.js';
import { describeTls, shakeHands } from './tls/handshake.js';
import { tuneSocket } from './tls/socket-options.js';
import type { Endpoint, TlsRole, Transport, TransportEvents, SocketControls } from './transport.js';
import { descriptorOf } from './node-internals.js';

const SCRATCH = Buffer.alloc(1);

const owner = Symbol('transport');
type OwnedSocket = Socket & { [owner]?: SocketTransport | undefined };

// The bits of `#flags`.
const TCP = 1 << 0;
/** Once paused or under TLS, chunks may come from a buffer of Node's. */
const BUFFERS = 1 << 1;
const SAW_FIN = 1 << 2;

/** The transport that had the last chunk straight from the kernel, until its release. */
let lastReader: Transport | undefined;

/** A node:net socket, TCP or Unix, with or without TLS on top. */
export class SocketTransport implements Transport {
  remote: Endpoint;
  local: Endpoint;
  awaitingKeepAlive: ListNode<SocketTransport> | undefined;
  declare resetBeforeAccept?: Error;
  declare tlsSocket?: TLSSocket;
  readonly #plain: OwnedSocket;
  /** The host that an outgoing socket asked for, before it was looked up. */
  #dialled: string | undefined;
  /** The TLS socket once there is one. */
  #socket: OwnedSocket;
  /** Unset after the release. */
  #events: TransportEvents | undefined;
  #flags: number;
  /** A write has failed, and what is left of the input is being collected. */
  #failure: { readonly error: Error; readonly chunks: Buffer[] } | undefined;

  static readonly #writer = survivingWrites((socket: OwnedSocket, error) => {
    const transport = socket[owner];
    if (transport) transport.#writeFailed(error);
  });

  constructor(socket: Socket, isTcp: boolean, remote: Endpoint, local: Endpoint) {
    this.#plain = this.#socket = socket;
    this.#flags = isTcp ? TCP : 0;
    this.remote = remote;
    this.local = local;
  }

  attach(events: TransportEvents): void {
    this.#events = events;
    this.#listenTo(this.#socket);
  }

  /** An outgoing socket has reached the other side. */
  connected(remote: Endpoint, local: Endpoint): void {
    if (this.#flags & TCP) this.#dialled = this.remote.address;
    this.remote = remote;
    this.local = local;
    this.#events?.onConnect();
  }

  keepAlive(initialDelay: number): void {
    this.#stopAwaitingKeepAlive();
    if (!this.#plain.destroyed) this.#plain.setKeepAlive(true, initialDelay);
  }

  setNoDelay(noDelay: boolean): void {
    this.#plain.setNoDelay(noDelay);
  }

  setKeepAlive(enable: boolean, initialDelay: number, ...probes: [interval?: number, count?: number]): void {
    // The acceptor's own keep-alive may be yet to come. It would undo this, unless the delay is left to it.
    if (!enable || initialDelay > 0) this.#stopAwaitingKeepAlive();
    const socket: Required<Pick<SocketControls, 'setKeepAlive'>> = this.#plain;
    socket.setKeepAlive(enable, initialDelay, ...probes);
  }

  setRef(ref: boolean): void {
    if (ref) this.#plain.ref();
    else this.#plain.unref();
  }

  setReading(reading: boolean): void {
    if (!reading) this.#flags |= BUFFERS;
    if (reading || this.#failure) this.#socket.resume();
    else this.#socket.pause();
  }

  watch(): void {
    this.#flags |= BUFFERS;
    this.#socket.read(0);
  }

  write(chunks: readonly Buffer[]): boolean {
    const socket = this.#socket;
    // A plain socket mostly takes a write at once, and then a callback would cost a tick for nothing.
    const isPlain = socket === this.#plain;
    const corked = chunks.length > 1 || !isPlain;
    if (corked) socket.cork();
    for (const chunk of chunks) socket.write(chunk);
    if (!isPlain) this.#awaitWrite();
    if (corked) socket.uncork();
    if (!isPlain || this.#failure) return false;
    if (socket.writableLength === 0 && socket.writable) return true;
    this.#awaitWrite();
    return false;
  }

  sendFin(): void {
    // With the peer's FIN in, the close comes next and sends ours, which saves a system call and a turn of the loop.
    if (this.#flags & SAW_FIN && this.#socket === this.#plain)
      process.nextTick(() => this.#events?.onFinSent());
    else this.#socket.on('finish', SocketTransport.#onFinish).end();
  }

  startTls(role: TlsRole, head: Buffer): void {
    const plain = this.#plain;
    this.#flags |= BUFFERS;
    plain.pause().off('data', SocketTransport.#onData).off('end', SocketTransport.#onEnd);
    // Node feeds what the plain socket has buffered to the handshake, where stray plaintext can only fail.
    if (head.length > 0) plain.unshift(head);
    const failed = (error: Error): void => this.#events?.onError(error);
    // Half a handshake is no use, so until it is over the peer's FIN closes the socket.
    plain.allowHalfOpen = false;
    plain.on('close', () => {
      if (this.#socket === plain) failed(new Error('The peer left during the TLS handshake.'));
    });
    try {
      tuneSocket(this, role.options);
      shakeHands(plain, role, this.#dialled, {
        secured: (socket) => {
          this.#secured(socket);
        },
        failed,
      });
    } catch (error) {
      process.nextTick(failed, error);
    }
  }

  close(): void {
    this.#release();
    this.#socket.destroy();
    this.#plain.destroy();
  }

  reset(): void {
    this.#release();
    const socket = this.#socket;
    const settled = (): boolean => !socket.connecting && (!socket.writableEnded || socket.writableFinished);
    if (settled()) {
      this.#resetNow();
      return;
    }
    // While a shutdown is under way a reset fails and leaks the descriptor. The shutdown takes one turn of the loop,
    // unless a TLS close_notify is stuck behind a full buffer; then every byte is with the kernel, and a close will do.
    // Node also takes a turn to learn that the kernel has connected, and a close then would look like an empty request.
    setImmediate(() =>
      setImmediate(() => {
        if (settled()) this.#resetNow();
        else this.close();
      }),
    );
  }

  #release(): void {
    this.#events = undefined;
    if (lastReader === this) lastReader = undefined;
    this.#stopAwaitingKeepAlive();
  }

  #stopAwaitingKeepAlive(): void {
    this.awaitingKeepAlive?.list?.remove(this.awaitingKeepAlive);
    this.awaitingKeepAlive = undefined;
  }

  #secured(socket: TLSSocket): void {
    const info = describeTls(socket);
    socket.allowHalfOpen = true;
    this.#socket = this.tlsSocket = socket;
    this.#listenTo(socket);
    socket.off('end', SocketTransport.#onEnd);
    // Node calls this from inside OpenSSL, where a FIN from the handler would lose the peer's first bytes.
    setImmediate(() => {
      socket.on('end', SocketTransport.#onEnd);
      this.#events?.onSecure(info);
      if (socket.readableEnded) this.#confirmFin();
    });
  }

  #resetNow(): void {
    const plain = this.#plain;
    // Unix sockets have no reset. A TLS socket follows the plain one by itself: destroying it as well would free the
    // session in a microtask, which crashes Node when this runs inside OpenSSL's handshake callback.
    if (this.#flags & TCP && !plain.destroyed) plain.resetAndDestroy();
    else this.close();
  }

  /** The listeners are shared and find their transport on the socket, which saves closures for each connection. */
  #listenTo(socket: OwnedSocket): void {
    socket[owner] = this;
    socket._write = SocketTransport.#writer._write;
    socket._writev = SocketTransport.#writer._writev;
    socket.pause();
    socket.on('data', SocketTransport.#onData);
    socket.on('end', SocketTransport.#onEnd);
    socket.on('error', SocketTransport.#onError);
  }

  #awaitWrite(): void {
    this.#socket.write(NOTHING, (error) => {
      if (!error && !this.#failure) this.#events?.onWritten();
    });
  }

  #writeFailed(error: Error): void {
    if (this.#failure) return;
    this.#failure = { error, chunks: [] };
    this.#socket.resume();
    // Mostly the end of input comes first. It does not where it had been read already, or the peer lives on.
    whenNoInputIsLeft(this.#plain, () => this.#fail(error, false));
  }

  /** Reports a failure, behind the input that came before it. */
  #fail(error: Error, fin: boolean): void {
    const socket = this.#socket;
    const failure = (this.#failure ??= { error, chunks: [] });
    // A socket that has failed no longer emits what it had buffered.
    socket.off('data', SocketTransport.#onData);
    for (let chunk; (chunk = socket.read() as Buffer | null);) failure.chunks.push(chunk);
    this.#events?.onError(failure.error, { chunks: failure.chunks.splice(0), fin });
  }

  /**
   * Node 20 reports data and a reset that it finds together as `data` and `end`, with no other socket's read between
   * them. An `end` that may be such a one is checked.
   */
  #confirmFin(): void {
    const socket = this.#socket;
    const mayBeReset = this.#flags & TCP && (this.#flags & BUFFERS || lastReader === this);
    if (this.#failure || !mayBeReset) {
      this.#reportFin(undefined);
    } else if (socket === this.#plain && !socket.writableEnded && socket.writableLength === 0) {
      // An empty write fails after a reset.
      socket.write(NOTHING, (error) => {
        this.#reportFin(error);
      });
    } else {
      this.#reportFin(pendingReset(this.#plain));
    }
  }

  #reportFin(reset: Error | null | undefined): void {
    this.#flags |= SAW_FIN;
    const error = this.#failure?.error ?? reset;
    // A reset that follows the peer's FIN is EPIPE. One in its place is ECONNRESET.
    if (error) this.#fail(error, codeOf(error) === 'EPIPE');
    else this.#events?.onFin();
  }

  static #onData(this: OwnedSocket, chunk: Buffer): void {
    const transport = this[owner];
    if (!transport) return;
    if (!(transport.#flags & BUFFERS) && transport.#events) lastReader = transport;
    if (transport.#failure) transport.#failure.chunks.push(chunk);
    else transport.#events?.onData(chunk);
  }

  static #onEnd(this: OwnedSocket): void {
    const transport = this[owner];
    if (transport) transport.#confirmFin();
  }

  static #onFinish(this: OwnedSocket): void {
    const transport = this[owner];
    if (transport && !transport.#failure) transport.#events?.onFinSent();
  }

  static #onError(this: OwnedSocket, error: Error): void {
    const transport = this[owner];
    if (transport) transport.#fail(error, false);
  }
}

/**
 * After our own FIN every write fails, behind a stalled write it waits, and TLS hides a failed empty write. There, only
 * one more read can tell.
 */
export function pendingReset(socket: Socket): Error | undefined {
  const fd = descriptorOf(socket);
  try {
    if (fd !== undefined) readSync(fd, SCRATCH, 0, 1, null);
  } catch (error) {
    if (codeOf(error) === 'ECONNRESET') return error as Error;
  }
  return undefined;
}
