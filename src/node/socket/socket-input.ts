import type { Duplex } from 'node:stream';
import type { HandlerChannel, Reader } from '../../core/connection/handler-channel.js';
import { watchForStall } from '../../base/clock.js';
import type { StreamHandle } from './stream-handle.js';

/** What the input needs from its socket. */
export interface InputHost extends Duplex {
  /** A chunk has come. */
  heard(chunk: Buffer): void;
  /** Destroys the stream, because its connection has ended. */
  lose(): void;
}

/** Feeds a connection's input to a socket, which may outlive the connection while some is left. */
export class SocketInput implements Reader<Buffer> {
  readonly decoder = undefined;
  protected readonly channel: HandlerChannel;
  protected readonly socket: InputHost;
  readonly #handle: StreamHandle;
  #wanted = true;
  #insideRead = false;
  #stopWatching: (() => void) | undefined;

  constructor(channel: HandlerChannel, socket: InputHost, handle: StreamHandle) {
    this.channel = channel;
    this.socket = socket;
    this.#handle = handle;
  }

  /** A stream whose write has failed is destroyed a tick later, and drops what is pushed until then. */
  get ready(): boolean {
    return this.#wanted && !this.socket.errored;
  }

  /** One of Node's reads. What the stream buffers is outside `maxBuffered`, so the rest must stay in the inbox. */
  get mostAtOnce(): number {
    return 64 * 1024;
  }

  /** The connection has closed behind the peer's FIN, and the socket has yet to reach that end. */
  get isLeft(): boolean {
    return this.channel.inputLeft === 'all' && !this.socket.readableEnded && !this.socket.destroyed;
  }

  next(chunk: Buffer): void {
    const { socket } = this;
    socket.heard(chunk);
    if (socket.readableLength > 0) {
      // Also where TLS or HTTP/2 has just taken the handle: it reads the stream's buffer first.
      this.#wanted = socket.push(chunk);
    } else if (this.#handle.isTaken) {
      this.#handle.deliver(chunk);
    } else {
      const flows = socket.readableFlowing && !socket.readableEncoding && socket.listenerCount('data') > 0;
      // What `push` would do for a flowing stream, without the tick in which it then asks for more. Inside `_read`, the
      // stream may hold an earlier chunk that it has taken from its buffer and not yet emitted.
      if (flows && !this.#insideRead) socket.emit('data', chunk);
      else this.#wanted = socket.push(chunk);
    }
  }

  /** A turn later, as from a real socket: a server may end its side at once, and an answer may be a microtask away. */
  complete(): void {
    this.channel.clock.defer(() => {
      if (!this.socket.destroyed) this.onFin();
    });
  }

  error(): void {
    this.socket.lose();
  }

  /** The stream's `_read`. */
  read(): void {
    if (this.#wanted) return;
    if (this.#handle.isTaken) {
      this.setFlowing(true);
      return;
    }
    this.#wanted = this.#insideRead = true;
    this.channel.pump();
    this.#insideRead = false;
  }

  /** For TLS or HTTP/2, which must not be given input from inside their own call. */
  setFlowing(flowing: boolean): void {
    if (flowing && !this.#wanted) this.channel.clock.defer(() => this.channel.pump());
    this.#wanted = flowing;
  }

  /** The connection has closed. The stream lives on while input is left. */
  onClosed(): void {
    const lose = (): void => this.socket.lose();
    if (this.isLeft) {
      // With no error, or a pipeline would destroy its destination over the last chunks.
      this.socket.once('end', () => process.nextTick(() => this.socket.destroy()));
      this.giveUpAtStall(this.patience, lose);
    } else {
      lose();
    }
  }

  /** Replaces the wait before it. `limit` is in milliseconds. */
  giveUpAtStall(limit: number, giveUp: () => void): void {
    const { channel } = this;
    const taken = (): number => channel.bytesReceived - channel.bytesWaiting - this.untaken;
    this.#stopWatching?.();
    this.#stopWatching = watchForStall(channel.clock, limit, taken, giveUp);
  }

  /** The socket is being destroyed. What it still holds is counted. */
  release(): void {
    this.#stopWatching?.();
    this.channel.detach(this);
    this.channel.account(0, this.untaken);
    this.channel.settle();
  }

  /** Bytes that have left the inbox, and that the application would lose with the socket. */
  protected get untaken(): number {
    return this.socket.readableLength;
  }

  /** For how many milliseconds the application may take nothing, once the connection has closed. */
  protected get patience(): number {
    return this.channel.settings.delays.halfClosed;
  }

  /** The stream has been given all that came before the peer's FIN. */
  protected onFin(): void {
    this.end();
  }

  protected end(): void {
    if (this.#handle.isTaken) {
      this.#handle.deliver(null);
    } else {
      this.socket.push(null);
      // As a net.Socket does, so that `end` comes even if nobody reads.
      this.socket.read(0);
    }
    // The reader may be paused, with more to read.
    if (this.channel.status.ending !== null && !this.socket.destroyed)
      this.giveUpAtStall(this.patience, () => this.socket.lose());
  }
}
