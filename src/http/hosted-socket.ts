import type { Reader } from '../connection/inbox.js';
import type { Link } from '../connection/link.js';
import { HIGH_WATER_MARK } from '../connection/outbox.js';
import { Exchanges } from './exchanges.js';
import { Inactivity } from './inactivity.js';
import { piecesOf, type Write } from './pieces.js';
import { SocketFace } from './socket-face.js';

type Done = (error?: Error | null) => void;

/** A connection as the socket that node:http expects. Where Node would close it, it lingers. */
export class HostedSocket extends SocketFace {
  readonly exchanges = new Exchanges();
  readonly #inactivity: Inactivity;
  readonly #reader: Reader<Buffer> & { ready: boolean };
  /** The part of `writableLength` that the connection already has. */
  #handedOver = 0;

  constructor(link: Link) {
    super(link);
    this.#inactivity = new Inactivity(link, () => this.emit('timeout'));
    this.#reader = {
      decoder: undefined,
      ready: true,
      next: (chunk) => {
        this.#inactivity.touch();
        this.exchanges.onBytes(chunk);
        // What `push` would do for a flowing stream, without the tick in which it then asks for more.
        if (
          this.readableFlowing &&
          this.readableLength === 0 &&
          !this.readableEncoding &&
          this.listenerCount('data') > 0
        ) {
          this.emit('data', chunk);
        } else {
          this.#reader.ready = this.push(chunk);
        }
      },
      // A turn later, as from a real socket: node:http ends its side at once, and an answer may be a microtask away.
      complete: () => link.clock.defer(() => this.push(null)),
      error: () => this.#lost(),
    };
    // After an upgrade the socket may have no listener, and a peer's reset must not end the process.
    this.on('error', () => undefined);
    link.inbox.attach(this.#reader);
    link.when(
      () => link.connection.state === 'closed',
      () => {
        this.#inactivity.stop();
        // After both FINs, the stream destroys itself once the rest is read.
        if (link.context.cause !== 'end' || link.context.ending !== 'clean') this.#lost();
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

  destroySoon(): void {
    if (this.writableFinished) this.destroy();
    else this.end(() => this.destroy());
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
    this.link.inbox.pump();
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: Write[], done: Done): void {
    const { link } = this;
    this.#inactivity.touch();
    if (!link.writable) {
      done(hungUp());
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
        done(room ? null : hungUp());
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
    // A cut reply must not look whole. A connection that is closing already has its reason.
    const stalled = this.#handedOver > 0 && outbox.waiting;
    const cut = this.exchanges.midReply || stalled || this.writableLength > this.#handedOver;
    if (cut && context.cause === null) connection.abort();
    else connection.close();
    done(error);
  }

  #lost(): void {
    this.destroy(this.link.context.ending === 'reset' ? hungUp() : undefined);
  }
}

/** With the code that applications test for. */
function hungUp(): Error {
  return Object.assign(new Error('The connection is gone.'), { code: 'ECONNRESET' });
}
