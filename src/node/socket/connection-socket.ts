import { Socket, type AddressInfo, type SocketConstructorOpts } from 'node:net';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { addressInfoOf } from '../address-info.js';
import { watchForSharing } from '../shared-sockets.js';
import { SocketInput, type InputHost } from './socket-input.js';
import { SocketOutput } from './socket-output.js';
import { SocketTimeout } from './socket-timeout.js';
import { streamHandleOf, type Done, type StreamHandle } from './stream-handle.js';
import { tlsMembersOf } from './tls-members.js';
import type { Write } from './write-buffers.js';

/** How a socket is made. */
export interface SocketSettings {
  readonly allowHalfOpen: boolean;
  readonly highWaterMark?: number | undefined;
  /** Whether `setNoDelay`, `setKeepAlive`, `ref` and `unref` do nothing. */
  readonly fixed?: boolean;
}

interface KeepAlive {
  readonly enable?: unknown;
  readonly initialDelay?: number | undefined;
  readonly interval?: number | undefined;
  readonly count?: number | undefined;
}

const wholeSeconds = (ms = 0): number => Math.trunc(ms / 1000) || 0;

const FAREWELL_CAUSES = new Set<unknown>(['idle-timeout', 'read-timeout', 'frame-timeout']);

/** A connection as a net.Socket. Where Node would close it, it lingers. */
export class ConnectionSocket extends Socket implements InputHost {
  declare timeout?: number;
  protected readonly channel: HandlerChannel;
  protected readonly input: SocketInput;
  protected readonly output: SocketOutput;
  readonly #timeout: SocketTimeout;
  readonly #handle: StreamHandle;
  #peer: Partial<AddressInfo> | undefined;
  #threw = false;

  constructor(channel: HandlerChannel, settings: SocketSettings, Input = SocketInput) {
    const { allowHalfOpen, highWaterMark, fixed = false } = settings;
    const handle = streamHandleOf(channel);
    super({ handle, manualStart: true, allowHalfOpen, highWaterMark } as SocketConstructorOpts);
    this.channel = channel;
    this.#handle = handle;
    this.input = new Input(channel, this, handle);
    this.output = new SocketOutput(channel, this);
    this.#timeout = new SocketTimeout(channel, () => this.emit('timeout'));
    handle.host = {
      fixed,
      setFlowing: (flowing) => this.input.setFlowing(flowing),
      write: (chunks, done) =>
        this._writev(
          chunks.map((chunk) => ({ chunk, encoding: 'binary' })),
          done,
        ),
      end: (done) => this._final(done),
      fail: (error) => this.fail(error),
      countDiscarded: (length) => this.output.countDiscarded(length),
    };
    const { tls } = channel.connection;
    if (tls) Object.assign(this, tlsMembersOf(tls, channel.socketControls.tlsSocket));
    // A peer's reset must not end the process.
    this.on('error', ignore);
    watchForSharing();
  }

  /** Becomes the connection's reader. */
  start(): this {
    const { channel } = this;
    channel.beginWork();
    channel.attach(this.input);
    channel.when(
      ({ ending, cause }) => ending !== null || FAREWELL_CAUSES.has(cause),
      () => {
        this.stopTimers();
        this.input.onClosed();
      },
    );
    return this;
  }

  override setTimeout(limit: number, onTimeout?: () => void): this {
    if (this.destroyed) return this;
    const wrongListener = onTimeout !== undefined && typeof onTimeout !== 'function';
    // For Node's own errors.
    if (!Number.isFinite(limit) || limit < 0 || wrongListener) return super.setTimeout(limit, onTimeout);
    this.timeout = limit;
    if (this.channel.status.ending === null) this.#timeout.set(limit);
    if (onTimeout && limit === 0) this.off('timeout', onTimeout);
    else if (onTimeout) this.once('timeout', onTimeout);
    return this;
  }

  /** Node skips what it believes to be set already, and knows nothing of the connection's own options. */
  override setNoDelay(noDelay: unknown = true): this {
    this.#handle.setNoDelay(Boolean(noDelay));
    return this;
  }

  /** As for `setNoDelay`. Newer releases of Node take the last two arguments, and all four in one object. */
  override setKeepAlive(enable?: unknown, initialDelay?: number, interval?: number, count?: number): this {
    const options = (
      enable && typeof enable === 'object' ? enable : { enable, initialDelay, interval, count }
    ) as KeepAlive;
    this.#handle.setKeepAlive(
      Boolean(options.enable),
      wholeSeconds(options.initialDelay),
      options.interval === undefined ? undefined : wholeSeconds(options.interval),
      options.count,
    );
    return this;
  }

  override resetAndDestroy(): this {
    this.channel.connection.abort();
    return this.destroy();
  }

  /** node:net's source of the remote address. Unlike Node's own, it still answers after the close. */
  _getpeername(): Partial<AddressInfo> {
    return (this.#peer ??= addressInfoOf(this.channel.connection.remote));
  }

  _getsockname(): Partial<AddressInfo> {
    return addressInfoOf(this.channel.connection.local);
  }

  heard(_chunk: Buffer): void {
    this.#timeout.touch();
  }

  lose(): void {
    const { ending } = this.channel.status;
    // With both ends reached, the stream emits `finish` and destroys itself.
    if (ending === 'clean' && this.readableEnded && this.writableEnded) return;
    this.destroy(ending === 'reset' ? hungUp() : undefined);
  }

  /** The application runs inside these events, and its throw must close this connection alone. */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    // A destroyed stream still empties its buffer, which has been counted as discarded.
    if (event === 'data' && this.#threw && this.destroyed) return false;
    try {
      const heard = super.emit(event as string, ...args);
      if (event === 'data' && !this.destroyed) this.afterData();
      return heard;
    } catch (error) {
      this.#threw = true;
      this.fail(error);
      // After a reset the fault has closed nothing, and the listener would get the rest.
      if (this.channel.status.cause === 'reset') this.destroy();
      return true;
    }
  }

  override write(chunk: string | Uint8Array, encoding?: BufferEncoding | Done, done?: Done): boolean {
    const room = super.write(chunk, encoding as BufferEncoding, done);
    this.output.onWrite(chunk.length);
    return room && !this.destroyed;
  }

  override _read(): void {
    this.input.read();
  }

  override _write(chunk: string | Buffer, encoding: BufferEncoding, done: Done): void {
    this._writev([{ chunk, encoding }], done);
  }

  override _writev(writes: Write[], done: Done): void {
    this.#timeout.touch();
    this.output.handOver(writes, done, () => this.#undelivered(done));
  }

  /** As on Node, `finish` says that the kernel has it all. */
  override _final(done: Done): void {
    const { channel } = this;
    channel.connection.end();
    channel.when(
      ({ flushed, ending }) => flushed || ending !== null,
      () => (channel.status.flushed || this.destroyed ? done() : this.#undelivered(done)),
    );
  }

  override _destroy(error: Error | null, done: Done): void {
    const { connection, status } = this.channel;
    const { isCut } = this;
    this.input.release();
    this.stopTimers();
    // What was cut must not look whole, and a farewell must not land where it cannot be understood. A connection that
    // is closing for another cause already has its ending.
    if (FAREWELL_CAUSES.has(status.cause) ? isCut || !this.takesFarewell() : isCut && status.cause === null)
      connection.abort();
    else connection.close();
    this.channel.endWork();
    super._destroy(error, done);
  }

  /** Whether closing now would leave the peer with part of something. */
  protected get isCut(): boolean {
    return this.output.isStuck;
  }

  /** Whether the peer would understand the acceptor's farewell now. */
  protected takesFarewell(): boolean {
    return !this.#handle.isTaken;
  }

  /** A chunk has been through the listeners. */
  protected afterData(): void {
    // Only a protocol has something to do here.
  }

  protected stopTimers(): void {
    this.#timeout.stop();
  }

  protected fail(error: unknown): void {
    this.channel.fail(error);
  }

  /** A failed write destroys the stream with its input, so while some is left the write is dropped as a kernel would. */
  #undelivered(done: Done): void {
    const { clock, inputLeft } = this.channel;
    if (this.input.isLeft) clock.defer(done);
    // What came before a reset is being delivered in this turn.
    else if (inputLeft === 'some') clock.defer(() => done(hungUp()));
    else done(hungUp());
  }
}

function ignore(): void {
  // The outcome has the error.
}

/** With the code that applications test for. */
export function hungUp(): Error {
  return Object.assign(new Error('The connection is gone.'), { code: 'ECONNRESET' });
}
