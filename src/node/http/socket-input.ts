import type { Duplex } from 'node:stream';
import type { HandlerChannel, Reader } from '../../core/connection/handler-channel.js';
import { watchForStall } from '../../base/clock.js';
import { hasReader, type Exchanges } from './exchanges.js';

/** What the input needs from its socket. */
export interface InputHost extends Duplex {
  readonly exchanges: Exchanges;
  /** A chunk has come. */
  heard(): void;
  /** Destroys the stream, because its connection has ended. */
  lose(): void;
}

/** Feeds a connection's input to a hosted socket, and holds its end back until the application has taken the rest. */
export class SocketInput implements Reader<Buffer> {
  readonly decoder = undefined;
  ready = true;
  readonly #channel: HandlerChannel;
  readonly #socket: InputHost;
  #insideRead = false;
  #stopWatching: (() => void) | undefined;

  constructor(channel: HandlerChannel, socket: InputHost) {
    this.#channel = channel;
    this.#socket = socket;
  }

  /** The connection has closed behind the peer's FIN, and the socket has yet to reach that end. */
  get isLeft(): boolean {
    return this.#channel.inputLeft === 'all' && !this.#socket.readableEnded && !this.#socket.destroyed;
  }

  next(chunk: Buffer): void {
    const socket = this.#socket;
    socket.heard();
    socket.exchanges.onBytes(chunk);
    const flows = socket.readableFlowing && socket.readableLength === 0 && !socket.readableEncoding;
    // What `push` would do for a flowing stream, without the tick in which it then asks for more. Inside `_read`, the
    // stream may hold an earlier chunk that it has taken from its buffer and not yet emitted.
    if (flows && !this.#insideRead && socket.listenerCount('data') > 0) socket.emit('data', chunk);
    else this.ready = socket.push(chunk);
  }

  /** A turn later, as from a real socket: node:http ends its side at once, and an answer may be a microtask away. */
  complete(): void {
    this.#channel.clock.defer(() => this.#endOnceRead());
  }

  error(): void {
    this.#socket.lose();
  }

  /** The stream's `_read`. */
  read(): void {
    if (this.ready) return;
    this.ready = this.#insideRead = true;
    this.#channel.pump();
    this.#insideRead = false;
  }

  /** The connection has closed. The stream lives on while input is left. */
  onClosed(): void {
    const lose = (): void => this.#socket.lose();
    if (this.isLeft) {
      // With no error, or a pipeline would destroy its destination over the last chunks.
      this.#socket.once('end', () => process.nextTick(() => this.#socket.destroy()));
      this.giveUpAtStall(this.#patience, lose);
    } else {
      lose();
    }
  }

  /** Replaces the wait before it. `limit` is in milliseconds. */
  giveUpAtStall(limit: number, giveUp: () => void): void {
    const channel = this.#channel;
    const taken = (): number => channel.bytesReceived - channel.bytesWaiting - this.#untaken;
    this.#stopWatching?.();
    this.#stopWatching = watchForStall(channel.clock, limit, taken, giveUp);
  }

  /** The socket is being destroyed. What it still holds is counted. */
  release(): void {
    this.#stopWatching?.();
    this.#channel.detach(this);
    this.#channel.account(0, this.#untaken);
    this.#channel.settle();
  }

  /** Bytes that have left the inbox, and that the application would lose with the socket. */
  get #untaken(): number {
    const { exchanges, readableLength } = this.#socket;
    return exchanges.unanswered.reduce((sum, request) => sum + request.readableLength, readableLength);
  }

  /** Milliseconds. A reader may be slow, but a body that nobody has begun to read is mostly not wanted. */
  get #patience(): number {
    const { halfClosed, lingerIdle } = this.#channel.settings.delays;
    const { unread } = this.#socket.exchanges;
    return unread && !hasReader(unread) ? lingerIdle : halfClosed;
  }

  /** At the end of input node:http closes, and destroys the requests that it has not answered. So they are read first. */
  #endOnceRead(): void {
    const socket = this.#socket;
    if (socket.destroyed) return;
    const { unread } = socket.exchanges;
    if (unread) {
      unread.once('close', () => this.complete());
      this.giveUpAtStall(this.#patience, () => this.#end());
    } else if (socket.readableLength > 0 && socket.listenerCount('data') > 0) {
      // What is not parsed yet may hold more requests.
      socket.prependOnceListener('data', () => this.complete());
    } else {
      this.#end();
    }
  }

  #end(): void {
    this.#socket.push(null);
    // As a net.Socket does, so that `end` comes even if nobody reads.
    this.#socket.read(0);
    // The parser may be paused, with more to parse.
    if (this.#channel.status.ending !== null) this.giveUpAtStall(this.#patience, () => this.#socket.lose());
  }
}
