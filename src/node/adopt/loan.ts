import type { Socket } from 'node:net';
import type { LinkedList, ListNode } from '../../base/linked-list.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { pendingReset } from '../../transport/socket-transport.js';
import { fillAddress } from '../address-info.js';
import { givingsSoFar, isShared } from '../shared-sockets.js';
import type { HandleTransport } from './handle-transport.js';
import { handleUnder, newSocketOn, socketOn, whenHandlesClose, type ClientHandle } from './node-internals.js';

const LOAN = Symbol('loan');
type LentHandle = ClientHandle & { [LOAN]?: Loan | undefined };

/** What a lingering close reads is thrown away, so all read into one buffer. */
let scratch: Buffer | undefined;

/** A TLS close_notify is shorter than this, in bytes. While one is stuck, a reset fails and leaks the descriptor. */
const LONGEST_ALERT = 128;

const nativeOf = (handle: ClientHandle): ClientHandle => Object.getPrototypeOf(handle) as ClientHandle;

/**
 * Lends a connection's handle to Node, which makes a real net.Socket of it. No byte passes through the runtime, so
 * nothing is slower or different, until Node closes the handle: then it comes back, open, for the lingering close.
 */
export class Loan {
  readonly channel: HandlerChannel;
  readonly #transport: HandleTransport;
  readonly #handle: LentHandle;
  readonly #node: ListNode<Loan>;
  readonly #givingsBefore = givingsSoFar();
  /** The handle's counts, as far as the connection has been told of them. */
  #read: number;
  #written: number;

  /** The transport has vacated its handle. `unread` is how many bytes it had read that Node is yet to be given. */
  constructor(channel: HandlerChannel, transport: HandleTransport, unread: number, loans: LinkedList<Loan>) {
    const handle: LentHandle = transport.handle;
    this.channel = channel;
    this.#transport = transport;
    this.#handle = handle;
    this.#node = loans.append(this);
    this.#read = handle.bytesRead - unread;
    this.#written = handle.bytesWritten;
  }

  /** Call before Node gets the handle. */
  begin(): void {
    const { channel } = this;
    const handle = this.#handle;
    handle[LOAN] = this.#transport.borrower = this;
    handle.close = Loan.#close;
    if (handle.reset) handle.reset = Loan.#reset;
    const { remote, local } = channel.connection;
    if (remote !== this.#transport.remote) {
      handle.getpeername = (into) => fillAddress(into, remote);
      handle.getsockname = (into) => fillAddress(into, local);
    }
    channel.when(
      ({ cause }) => cause !== null,
      () => this.#recall(),
    );
  }

  /** The loan of a socket, or of the socket under its TLS. */
  static under(socket: Socket): Loan | undefined {
    return (handleUnder(socket) as LentHandle | undefined)?.[LOAN];
  }

  /** Whether Node has let go of the handle, and the lingering close is about to begin. */
  get isReturning(): boolean {
    return this.#handle[LOAN] === undefined;
  }

  /** Brings the connection's counts up to date, and notices a handle that has been moved to another thread. */
  review(): void {
    if (this.isReturning) return;
    if (this.#handle.fd >= 0 || process.platform === 'win32') {
      this.#count();
    } else {
      this.#end();
      this.#closedWith(undefined);
    }
  }

  #count(unsent = 0): void {
    const read = this.#handle.bytesRead;
    const written = this.#handle.bytesWritten - this.#handle.writeQueueSize;
    this.channel.countTraffic(read - this.#read, written - this.#written, unsent);
    this.#read = read;
    this.#written = written;
  }

  /** The runtime closes the connection, as at a drain's deadline. Outside it, a listener's throw is Node's to raise. */
  #recall(): void {
    if (this.#handle[LOAN]) process.nextTick(() => this.#handle[LOAN] && socketOn(this.#handle)?.destroy());
  }

  #end(): void {
    this.#handle[LOAN] = this.#transport.borrower = undefined;
  }

  #unlist(): void {
    this.#node.list?.remove(this.#node);
  }

  /** Ends the loan, and counts what Node leaves. */
  #settle(socket: Socket | undefined): void {
    this.#end();
    this.#count(this.#handle.writeQueueSize);
    this.channel.account(0, socket?.readableLength ?? 0);
    this.channel.settle();
  }

  #onClose(closed: (() => void) | undefined): void {
    const handle = this.#handle;
    const socket = socketOn(handle);
    this.#settle(socket);
    // Node closes with no callback when it has sent the handle to another process.
    if (!socket || !closed || isShared(handle, this.#givingsBefore)) {
      handle.close(closed);
      this.#closedWith(undefined);
    } else if (socket.errored && nativeOf(handle).getpeername?.call(handle, {})) {
      // The error may be another socket's, as in a proxy. It is this one's if the kernel has forgotten the peer.
      handle.close(closed);
      this.#closedWith(socket.errored);
    } else if (socket.readableEnded && !socket.errored && handle.writeQueueSize === 0 && !this.#isCut) {
      // No more input can come, so there is nothing to linger for.
      const reset = pendingReset(socket);
      handle.close(closed);
      this.#closedWith(reset, socket.writableEnded);
    } else if (!this.#closeIfStuck(socket, closed)) {
      handle.readStop();
      if (socket.parser?._consumed) socket.parser.unconsume();
      if (socket.parser) socket.parser._consumed = false;
      // TLS lets go of the handle on `close`, which has to wait until OpenSSL has returned.
      whenHandlesClose(handle, () => {
        if (!this.#closeIfStuck(socket, closed)) this.#takeBack(closed);
      });
    }
  }

  get #isCut(): boolean {
    return this.channel.status.ending !== null;
  }

  /** Only a close calls off a write that libuv has begun, and its bytes are freed with the socket. */
  #closeIfStuck(socket: Socket, closed: () => void): boolean {
    const handle = this.#handle;
    const queued = handle.writeQueueSize;
    if (queued === 0) return false;
    if (this.#isCut && handle.reset && (queued > LONGEST_ALERT || socket.writableLength > 0))
      handle.reset(closed);
    else handle.close(closed);
    this.#aborted();
    return true;
  }

  #takeBack(closed: () => void): void {
    this.#unlist();
    try {
      closed();
    } finally {
      // With a buffer of its own, a socket reads past any parser that is still on the handle.
      const buffer = (scratch ??= Buffer.allocUnsafeSlow(64 * 1024));
      const callback = (length: number): void => void socket.emit('data', buffer.subarray(0, length));
      const socket = newSocketOn(this.#handle, { onread: { buffer, callback } });
      this.channel.connection.close();
      this.#transport.occupy(socket);
    }
  }

  #closedWith(reset: Error | undefined, ended = false): void {
    const { connection } = this.channel;
    const { events } = this.#transport;
    this.#unlist();
    this.#transport.closedElsewhere();
    if (reset) {
      events?.onError(reset);
      return;
    }
    events?.onFin();
    if (ended) connection.end();
    else connection.close();
  }

  #aborted(): void {
    this.#unlist();
    this.#transport.closedElsewhere();
    this.channel.connection.abort();
  }

  /** These two stay on the handle, and are Node's own again once the loan has ended. */
  static #close(this: LentHandle, closed?: () => void): void {
    const loan = this[LOAN];
    if (loan) loan.#onClose(closed);
    else nativeOf(this).close.call(this, closed);
  }

  static #reset(this: LentHandle, closed?: () => void): number {
    const loan = this[LOAN];
    if (loan) loan.#settle(socketOn(this));
    const status = nativeOf(this).reset?.call(this, closed) ?? 0;
    if (loan) loan.#aborted();
    return status;
  }
}
