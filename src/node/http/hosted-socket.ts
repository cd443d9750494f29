import type { IncomingMessage, ServerResponse } from 'node:http';
import { events } from '../../core/connection/machine-events.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { Exchanges, hasReader } from './exchanges.js';
import { SocketTimeout } from './socket-timeout.js';
import { PeerTimeouts } from './peer-timeouts.js';
import type { Write } from './write-buffers.js';
import { SocketProperties } from './socket-properties.js';
import { SocketInput, type InputHost } from './socket-input.js';
import { SocketOutput } from './socket-output.js';
import { followQueuedOutput, isUpgraded } from './node-internals.js';

type Done = (error?: Error | null) => void;

const FAREWELL_CAUSES = new Set<unknown>(['idle-timeout', 'read-timeout', 'frame-timeout']);

/** A connection as the socket that node:http expects. Where Node would close it, it lingers. */
export class HostedSocket extends SocketProperties implements InputHost {
  readonly exchanges = new Exchanges();
  readonly #input: SocketInput;
  readonly #output: SocketOutput;
  readonly #timeout: SocketTimeout;
  readonly #peerTimeouts: PeerTimeouts;

  constructor(channel: HandlerChannel) {
    super(channel);
    this.#input = new SocketInput(channel, this);
    this.#output = new SocketOutput(channel, this);
    this.#timeout = new SocketTimeout(channel, () => this.emit('timeout'));
    this.#peerTimeouts = new PeerTimeouts(channel, this.exchanges);
    // After an upgrade the socket may have no listener, and a peer's reset must not end the process.
    this.on('error', () => undefined);
    channel.beginWork();
    channel.attach(this.#input);
    channel.when(
      ({ ending, cause }) => ending !== null || FAREWELL_CAUSES.has(cause),
      () => {
        this.#timeout.stop();
        this.#peerTimeouts.stop();
        this.#input.onClosed();
      },
    );
  }

  get timeout(): number {
    return this.#timeout.limit;
  }

  setTimeout(limit: number, onTimeout?: () => void): this {
    if (this.channel.connection.state !== 'closed' && !this.destroyed) this.#timeout.set(limit);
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
    this.#input.giveUpAtStall(this.channel.settings.delays.lingerIdle, () => this.destroy());
  }

  resetAndDestroy(): this {
    this.channel.connection.abort();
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
    this.channel.beginWork();
    request.once('close', () => this.channel.endWork());
  }

  heard(): void {
    this.#timeout.touch();
  }

  lose(): void {
    this.destroy(this.channel.status.ending === 'reset' ? hungUp() : undefined);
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
    this.#timeout.touch();
    this.#output.handOver(writes, done, () => {
      // A failed write destroys the stream with its input, so while some is left the write is dropped as a kernel would.
      if (this.#input.isLeft) this.channel.clock.defer(done);
      else done(hungUp());
    });
  }

  override _final(done: Done): void {
    this.channel.connection.end();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    const { connection, status } = this.channel;
    const { upload, unanswered, midReply } = this.exchanges;
    this.#input.release();
    this.#timeout.stop();
    this.#peerTimeouts.stop();
    // A cut reply must not look whole, and a farewell must not land inside it or in another protocol. A connection that
    // is closing for another cause already has its ending.
    const cut = midReply || this.#output.isStuck;
    if (FAREWELL_CAUSES.has(status.cause) ? cut || isUpgraded(this) : cut && status.cause === null)
      connection.abort();
    else connection.close();
    // node:http forgets a request once it is answered, and its reader would wait for ever.
    if (upload && !unanswered.includes(upload)) upload.destroy(hungUp());
    this.channel.endWork();
    done(error);
  }

  #destroyOnceWritten(): void {
    if (this.writableFinished) this.destroy();
    else this.end(() => this.destroy());
  }

  /** Replies have their own ends, so `onFailure` is left to judge only an upgraded socket. */
  #fail(error: unknown): void {
    const { channel } = this;
    if (this.exchanges.midReply) channel.connection.abort();
    else if (!isUpgraded(this)) channel.send(events.closeOnError);
    channel.fail(error);
  }
}

/** With the code that applications test for. */
function hungUp(): Error {
  return Object.assign(new Error('The connection is gone.'), { code: 'ECONNRESET' });
}
