import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { NOTHING } from '../connection/bytes.js';
import { codeOf } from '../errors.js';
import { describeTls, shakeHands } from './tls.js';
import type { Endpoint, TlsRole, Transport, TransportEvents } from './transport.js';
import { descriptorOf } from './undocumented.js';

const SCRATCH = Buffer.alloc(1);

const owner = Symbol('transport');
type OwnedSocket = Socket & { [owner]?: SocketTransport | undefined };

/** A node:net socket, TCP or Unix, with or without TLS on top. */
export class SocketTransport implements Transport {
  remote: Endpoint;
  local: Endpoint;
  readonly #plain: OwnedSocket;
  readonly #isTcp: boolean;
  /** The host that an outgoing socket asked for, before it was looked up. */
  #dialled: string | undefined;
  /** The TLS socket once there is one. */
  #socket: OwnedSocket;
  /** Unset after the release. */
  #events: TransportEvents | undefined;
  #awaitingWrite = false;
  #afterWrite: ((error?: Error | null) => void) | undefined;

  constructor(socket: Socket, isTcp: boolean, remote: Endpoint, local: Endpoint) {
    this.#plain = this.#socket = socket;
    this.#isTcp = isTcp;
    this.remote = remote;
    this.local = local;
  }

  attach(events: TransportEvents): void {
    this.#events = events;
    this.#listenTo(this.#socket);
  }

  /** An outgoing socket has reached the other side. */
  connected(remote: Endpoint, local: Endpoint): void {
    if (this.#isTcp) this.#dialled = this.remote.address;
    this.remote = remote;
    this.local = local;
    this.#events?.onConnect();
  }

  setReading(reading: boolean): void {
    if (reading) this.#socket.resume();
    else this.#socket.pause();
  }

  write(chunks: readonly Buffer[]): boolean {
    const socket = this.#socket;
    this.#afterWrite ??= (error) => {
      if (error || !this.#awaitingWrite || this.#socket.writableLength > 0) return;
      this.#awaitingWrite = false;
      this.#events?.onWritten();
    };
    if (chunks.length > 1) socket.cork();
    for (const chunk of chunks) socket.write(chunk, this.#afterWrite);
    if (chunks.length > 1) socket.uncork();
    this.#awaitingWrite = socket.writableLength > 0 || !socket.writable;
    return !this.#awaitingWrite;
  }

  sendFin(): void {
    this.#socket.on('finish', SocketTransport.#onFinish).end();
  }

  startTls(role: TlsRole, head: Buffer): void {
    const plain = this.#plain;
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
    this.#events = undefined;
    this.#socket.destroy();
    this.#plain.destroy();
  }

  reset(): void {
    this.#events = undefined;
    const socket = this.#socket;
    if (!socket.writableEnded || socket.writableFinished) {
      this.#resetNow();
      return;
    }
    // While a shutdown is under way a reset fails and leaks the descriptor. The shutdown takes one turn of the loop,
    // unless a TLS close_notify is stuck behind a full buffer; then every byte is with the kernel, and a close will do.
    setImmediate(() =>
      setImmediate(() => {
        if (socket.writableFinished) this.#resetNow();
        else this.close();
      }),
    );
  }

  #secured(socket: TLSSocket): void {
    const info = describeTls(socket);
    socket.allowHalfOpen = true;
    this.#socket = socket;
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
    if (this.#isTcp && !plain.connecting && !plain.destroyed) plain.resetAndDestroy();
    else this.close();
  }

  /** The listeners are shared and find their transport on the socket, which saves closures for each connection. */
  #listenTo(socket: OwnedSocket): void {
    socket[owner] = this;
    socket.pause();
    socket.on('data', SocketTransport.#onData);
    socket.on('end', SocketTransport.#onEnd);
    socket.on('error', SocketTransport.#onError);
  }

  /** Node 20 reports data followed by a reset as a plain `end`, so each `end` is checked before it counts as FIN. */
  #confirmFin(): void {
    const socket = this.#socket;
    if (!this.#isTcp) {
      this.#events?.onFin();
    } else if (socket === this.#plain && !socket.writableEnded) {
      // An empty write fails after a reset, and then `error` follows.
      socket.write(NOTHING, (error) => {
        if (!error) this.#events?.onFin();
      });
    } else {
      const error = pendingReset(this.#plain);
      if (error) this.#events?.onError(error);
      else this.#events?.onFin();
    }
  }

  static #onData(this: OwnedSocket, chunk: Buffer): void {
    const transport = this[owner];
    if (transport) transport.#events?.onData(chunk);
  }

  static #onEnd(this: OwnedSocket): void {
    const transport = this[owner];
    if (transport) transport.#confirmFin();
  }

  static #onFinish(this: OwnedSocket): void {
    const transport = this[owner];
    if (transport) transport.#events?.onFinSent();
  }

  static #onError(this: OwnedSocket, error: Error): void {
    const transport = this[owner];
    if (transport) transport.#events?.onError(error);
  }
}

/** After our own FIN every write fails, and TLS hides a failed empty write. There, only one more read can tell. */
function pendingReset(socket: Socket): Error | undefined {
  const fd = descriptorOf(socket);
  try {
    if (fd !== undefined) readSync(fd, SCRATCH, 0, 1, null);
  } catch (error) {
    if (codeOf(error) === 'ECONNRESET') return error as Error;
  }
  return undefined;
}
