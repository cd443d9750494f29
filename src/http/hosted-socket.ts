import type { Reader } from '../connection/inbox.js';
import type { Link } from '../connection/link.js';
import { HIGH_WATER_MARK } from '../connection/outbox.js';
import { Exchanges, hasReader } from './exchanges.js';
import { Inactivity } from './inactivity.js';
import { piecesOf, type Write } from './pieces.js';
import { SocketFace } from './socket-face.js';
import { watchForStall } from './stall.js';

type Done = (error?: Error | null) => void;

/** A connection as the socket that node:http expects. Where Node would close it, it lingers. */
export class HostedSocket extends SocketFace {
  readonly exchanges = new Exchanges();
  readonly #inactivity: Inactivity;
  readonly #reader: Reader<Buffer> & { ready: boolean };
  /** The part of `writableLength` that the connection already has. */
  #handedOver = 0;
  #insideRead = false;
  #stopWatching: (() => void) | undefined;

  constructor(link: Link) {
    super(link);
    this.#inactivity = new Inactivity(link, () => this.emit('timeout'));
    this.#reader = {
      decoder: undefined,
      ready: true,
      next: (chunk) => this.#receive(chunk),
      // A turn later, as from a real socket: node:http ends its side at once, and an answer may be a microtask away.
      complete: () => link.clock.defer(() => this.#endInput()),
      error: () => this.#lost(),
    };
    // After an upgrade the socket may have no listener, and a peer's reset must not end the process.
    this.on('error', () => undefined);
    link.inbox.attach(this.#reader);
    link.when(
      () => link.connection.state === 'closed',
      () => {
        this.#inactivity.stop();
        if (this.#hasWholeInput) this.#closeOnceRead();
        else this.#lost();
      },
    );
  }

  get timeout(): number {
    return this.#inactivity.limit;
  }

  setTimeout(limit: number, onTimeout?: () => void): this {
    if (this.link.connection.state !== 'closed' && !this.destroyed) this.#inactivity.set(limit);
    if (onTimeout && limit === 0) this.off('timeout', onTimeout);
    else if (onTimeout) this.once('timeout', onTimeout);
    return this;
  }

  /** node:http calls it behind a reply with `Connection: close`. An upload that is being read may still finish. */
  destroySoon(): void {
    const { upload } = this.exchanges;
    if (upload) {
      const closeIfOver = (): void => {
        if (this.exchanges.upload !== upload) this.#destroyOnceWritten();
      };
      this.end();
      this.on('data', closeIfOver);
      upload.once('close', closeIfOver);
      this.#giveUpAtStall(this.link.owner.delays.lingerIdle, () => this.destroy());
    } else {
      this.#destroyOnceWritten();
    }
  }

  resetAndDestroy(): this {
    this.link.connection.abort();
    return this.destroy();
  }

  /** The application runs inside these events, and its throw must close this connection alone. */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    try {
      return event === 'close' ? super.emit(event, this.errored !== null) : super.emit(event, ...args);
    } catch (error) {
      if (this.exchanges.midReply) this.link.connection.abort();
      this.link.fail(error);
      return true;
    }
  }

  override _read(): void {
    if (this.#reader.ready) return;
    this.#reader.ready = true;
    this.#insideRead = true;
    this.link.inbox.pump();
    this.#insideRead = false;
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: Write[], done: Done): void {
    const { link } = this;
    this.#inactivity.touch();
    if (!link.writable) {
      this.#failWrite(done);
      return;
    }
    for (const piece of piecesOf(writes)) {
      link.outbox.write(piece, true);
      this.exchanges.onWrite(piece.length);
    }
    if (link.outbox.queued <= HIGH_WATER_MARK) {
      done();
    } else {
      this.#handedOver = writes.reduce((sum, { chunk }) => sum + chunk.length, 0);
      void link.outbox.room().then((room) => {
        this.#handedOver = 0;
        if (room) done();
        else this.#failWrite(done);
      });
    }
  }

  override _final(done: Done): void {
    this.link.connection.end();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    const { inbox, outbox, connection, context } = this.link;
    inbox.detach(this.#reader);
    this.#inactivity.stop();
    this.#stopWatching?.();
    inbox.discarded += this.#untaken;
    // node:http forgets a request once it is answered, and its reader would wait for ever.
    const { upload, unanswered } = this.exchanges;
    if (upload && !unanswered.includes(upload)) upload.destroy(hungUp());
    // A cut reply must not look whole. A connection that is closing already has its reason.
    const stalled = this.#handedOver > 0 && outbox.waiting;
    const cut = this.exchanges.midReply || stalled || this.writableLength > this.#handedOver;
    if (cut && context.cause === null) connection.abort();
    else connection.close();
    done(error);
  }

  /** The peer's FIN has come, and nothing ahead of it was dropped. */
  get #hasWholeInput(): boolean {
    const { peerFin, cause, ending } = this.link.context;
    return peerFin && (cause === 'end' || cause === 'reset') && (ending === 'clean' || ending === 'reset');
  }

  /** Bytes that have left the inbox, and that the application would lose with this socket. */
  get #untaken(): number {
    return this.exchanges.unanswered.reduce(
      (sum, request) => sum + request.readableLength,
      this.readableLength,
    );
  }

  #destroyOnceWritten(): void {
    if (this.writableFinished) this.destroy();
    else this.end(() => this.destroy());
  }

  #receive(chunk: Buffer): void {
    this.#inactivity.touch();
    this.exchanges.onBytes(chunk);
    const flows = this.readableFlowing && this.readableLength === 0 && !this.readableEncoding;
    // What `push` would do for a flowing stream, without the tick in which it then asks for more. Inside `_read`, the
    // stream may hold an earlier chunk that it has taken from its buffer and not yet emitted.
    if (flows && !this.#insideRead && this.listenerCount('data') > 0) this.emit('data', chunk);
    else this.#reader.ready = this.push(chunk);
  }

  /** At the end of input node:http closes, and destroys the requests that it has not answered. So they are read first. */
  #endInput(): void {
    if (this.destroyed) return;
    const end = (): void => {
      this.push(null);
      // As a net.Socket does, so that `end` comes even if nobody reads.
      this.read(0);
    };
    const { unread } = this.exchanges;
    if (unread) {
      unread.once('close', () => this.#endInput());
      this.#giveUpAtStall(this.#patience, end);
    } else if (this.readableLength > 0 && this.listenerCount('data') > 0) {
      // What is not parsed yet may hold more requests.
      this.prependOnceListener('data', () => this.link.clock.defer(() => this.#endInput()));
    } else {
      end();
    }
  }

  /** The connection has closed behind the peer's FIN. The stream lives on until the rest is read. */
  #closeOnceRead(): void {
    if (this.destroyed) return;
    if (this.readableEnded) {
      this.#lost();
      return;
    }
    this.once('end', () => process.nextTick(() => this.#lost()));
    this.#giveUpAtStall(this.#patience, () => this.#lost());
  }

  /** Milliseconds. A reader may be slow, but a request that nobody has begun to read is mostly not wanted. */
  get #patience(): number {
    const { halfClosed, lingerIdle } = this.link.owner.delays;
    const { unread } = this.exchanges;
    return unread && !hasReader(unread) ? lingerIdle : halfClosed;
  }

  #giveUpAtStall(limit: number, giveUp: () => void): void {
    const { clock, inbox } = this.link;
    this.#stopWatching?.();
    this.#stopWatching = watchForStall(clock, limit, () => inbox.consumed - this.#untaken, giveUp);
  }

  /** A failed write destroys the stream with its input, so while some is left the write is dropped as a kernel would. */
  #failWrite(done: Done): void {
    if (this.#hasWholeInput && !this.readableEnded && !this.destroyed) this.link.clock.defer(done);
    else done(hungUp());
  }

  #lost(): void {
    this.destroy(this.link.context.ending === 'reset' ? hungUp() : undefined);
  }
}

/** With the code that applications test for. */
function hungUp(): Error {
  return Object.assign(new Error('The connection is gone.'), { code: 'ECONNRESET' });
}
