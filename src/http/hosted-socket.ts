import type { IncomingMessage, ServerResponse } from 'node:http';
import { events } from '../connection/events.js';
import type { Link } from '../connection/link.js';
import { Exchanges, hasReader } from './exchanges.js';
import { Inactivity } from './inactivity.js';
import { PeerTimeouts } from './peer-timeouts.js';
import type { Write } from './pieces.js';
import { SocketFace } from './socket-face.js';
import { SocketInput, type InputHost } from './socket-input.js';
import { SocketOutput } from './socket-output.js';
import { followQueuedOutput, isUpgraded } from './undocumented.js';

type Done = (error?: Error | null) => void;

const FAREWELL_CAUSES = new Set<unknown>(['idle-timeout', 'read-timeout', 'frame-timeout']);

/** A connection as the socket that node:http expects. Where Node would close it, it lingers. */
export class HostedSocket extends SocketFace implements InputHost {
  readonly exchanges = new Exchanges();
  readonly #input: SocketInput;
  readonly #output: SocketOutput;
  readonly #inactivity: Inactivity;
  readonly #peerTimeouts: PeerTimeouts;

  constructor(link: Link) {
    super(link);
    this.#input = new SocketInput(link, this);
    this.#output = new SocketOutput(link, this);
    this.#inactivity = new Inactivity(link, () => this.emit('timeout'));
    this.#peerTimeouts = new PeerTimeouts(link, this.exchanges);
    // After an upgrade the socket may have no listener, and a peer's reset must not end the process.
    this.on('error', () => undefined);
    link.beginWork();
    link.inbox.attach(this.#input);
    link.when(
      () => link.context.ending !== null || FAREWELL_CAUSES.has(link.context.cause),
      () => {
        this.#inactivity.stop();
        this.#peerTimeouts.stop();
        this.#input.onClosed();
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
    if (!upload) {
      this.#destroyOnceWritten();
      return;
    }
    const closeIfOver = (): void => {
      if (this.exchanges.upload !== upload) this.#destroyOnceWritten();
    };
    this.end().on('data', closeIfOver);
    upload.once('close', closeIfOver);
    this.#input.giveUpAtStall(this.#input.delays.lingerIdle, () => this.destroy());
  }

  resetAndDestroy(): this {
    this.link.connection.abort();
    return this.destroy();
  }

  onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (this.exchanges.answering) followQueuedOutput(response, (change) => this.#output.onPipelined(change));
    this.exchanges.onRequest(request, response);
  }

  onFinish(request: IncomingMessage): void {
    this.exchanges.onFinish();
    this.#peerTimeouts.onFinish(isUpgraded(this));
    if (request.readableEnded || !hasReader(request)) return;
    // It was answered early, and may be read for longer than the socket lives.
    this.link.beginWork();
    request.once('close', () => this.link.endWork());
  }

  heard(): void {
    this.#inactivity.touch();
  }

  lose(): void {
    this.destroy(this.link.context.ending === 'reset' ? hungUp() : undefined);
  }

  /** The application runs inside these events, and its throw must close this connection alone. */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    try {
      const heard = event === 'close' ? super.emit(event, this.errored !== null) : super.emit(event, ...args);
      if (event === 'data' && !this.destroyed) this.#peerTimeouts.onParsed(isUpgraded(this));
      return heard;
    } catch (error) {
      this.#fail(error);
      return true;
    }
  }

  override write(chunk: string | Buffer, encoding?: BufferEncoding | Done, done?: Done): boolean {
    const room = super.write(chunk, encoding as BufferEncoding, done);
    this.#output.onWrite(chunk.length);
    return room && !this.destroyed;
  }

  override _read(): void {
    this.#input.read();
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: Write[], done: Done): void {
    this.#inactivity.touch();
    this.#output.handOver(writes, done, () => {
      // A failed write destroys the stream with its input, so while some is left the write is dropped as a kernel would.
      if (this.#input.isLeft) this.link.clock.defer(done);
      else done(hungUp());
    });
  }

  override _final(done: Done): void {
    this.link.connection.end();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    const { connection, context } = this.link;
    const { upload, unanswered, midReply } = this.exchanges;
    this.#input.release();
    this.#output.release();
    this.#inactivity.stop();
    this.#peerTimeouts.stop();
    // A cut reply must not look whole, and a farewell must not land inside it or in another protocol. A connection that
    // is closing for another cause already has its ending.
    const cut = midReply || this.#output.isStuck;
    if (FAREWELL_CAUSES.has(context.cause) ? cut || isUpgraded(this) : cut && context.cause === null)
      connection.abort();
    else connection.close();
    // node:http forgets a request once it is answered, and its reader would wait for ever.
    if (upload && !unanswered.includes(upload)) upload.destroy(hungUp());
    this.link.endWork();
    done(error);
  }

  #destroyOnceWritten(): void {
    if (this.writableFinished) this.destroy();
    else this.end(() => this.destroy());
  }

  /** Replies have their own ends, so `onFailure` is left to judge only an upgraded socket. */
  #fail(error: unknown): void {
    const { link } = this;
    if (this.exchanges.midReply) link.connection.abort();
    else if (!isUpgraded(this)) link.send(events.closeOnError);
    link.fail(error);
  }
}

/** With the code that applications test for. */
function hungUp(): Error {
  return Object.assign(new Error('The connection is gone.'), { code: 'ECONNRESET' });
}
