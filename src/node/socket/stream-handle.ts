/**
 * The `_handle` of a socket that we drive. node:net asks it for addresses, counts and options. node:tls and node:http2
 * go around the stream and take the handle in C++, so it has to be native: a `JSStream`, which calls back into
 * JavaScript. Node documents none of this, and tests fail if it changes.
 */
import { constants } from 'node:os';
import { Duplex } from 'node:stream';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { fillAddress } from '../address-info.js';

export type Done = (error?: Error | null) => void;

const DESTROYED = new Error('The socket was destroyed.');

/** The socket behind a handle. */
export interface HandleHost {
  /** Whether the calls that set socket options do nothing. */
  readonly fixed: boolean;
  setFlowing(flowing: boolean): void;
  write(chunks: Buffer[], done: Done): void;
  end(done: Done): void;
  fail(error: unknown): void;
  /** The protocol above has thrown away so many bytes of input. */
  countDiscarded(length: number): void;
}

/** What the socket needs from its handle. */
export interface StreamHandle {
  readonly channel: HandlerChannel;
  host: HandleHost | undefined;
  /** Whether TLS or HTTP/2 reads and writes through it. */
  readonly isTaken: boolean;
  /** Gives them a chunk, or the end. */
  deliver(chunk: Buffer | null): void;
  setNoDelay(noDelay: boolean): number;
  setKeepAlive(enable: boolean, seconds: number, intervalSeconds?: number, count?: number): number;
}

interface JsStream {
  readBuffer(chunk: Buffer): void;
  emitEOF(): void;
  finishWrite(request: object, status: number): void;
  finishShutdown(request: object, status: number): void;
}

/** The way to the class that neither warns nor needs a permission: node:tls wraps any plain stream in one. */
function findJsStream(): new () => JsStream {
  const { TLSSocket } = process.getBuiltinModule('node:tls');
  const probe = new TLSSocket(new Duplex({ read: () => undefined }));
  const { _parent } = (probe as unknown as { _handle: { _parent: object } })._handle;
  probe.destroy();
  return _parent.constructor as new () => JsStream;
}

const defineHandle = (): new (channel: HandlerChannel) => StreamHandle =>
  class Handle extends findJsStream() implements StreamHandle {
    host: HandleHost | undefined;
    isTaken = false;
    reading = false;
    readonly channel: HandlerChannel;
    /** The calls that finish the writes and the shutdown under way. */
    #requests: Set<Done> | undefined;

    constructor(channel: HandlerChannel) {
      super();
      this.channel = channel;
    }

    /** Whoever is about to take the handle asks this first. */
    get isStreamBase(): boolean {
      return (this.isTaken = true);
    }

    /** node:http asks this next. Told so, it reads the stream, which costs less here. */
    get _consumed(): boolean {
      this.isTaken = false;
      return true;
    }

    get bytesRead(): number {
      return this.channel.bytesReceived - this.channel.bytesWaiting;
    }

    get bytesWritten(): number {
      return this.channel.output.total;
    }

    deliver(chunk: Buffer | null): void {
      try {
        if (chunk) this.readBuffer(chunk);
        else this.emitEOF();
      } catch (error) {
        this.host?.fail(error);
      }
    }

    getpeername(into: object): number {
      return fillAddress(into, this.channel.connection.remote);
    }

    getsockname(into: object): number {
      return fillAddress(into, this.channel.connection.local);
    }

    setNoDelay(noDelay: boolean): number {
      this.#controls?.setNoDelay?.(noDelay);
      return 0;
    }

    setKeepAlive(enable: boolean, seconds: number, intervalSeconds?: number, count?: number): number {
      this.#controls?.setKeepAlive?.(
        enable,
        seconds * 1000,
        intervalSeconds && intervalSeconds * 1000,
        count,
      );
      return 0;
    }

    ref(): void {
      this.#controls?.setRef?.(true);
    }

    unref(): void {
      this.#controls?.setRef?.(false);
    }

    /** `closed` emits `close`. That comes a turn later, as on Node, and so never frees a TLS session inside OpenSSL. */
    close(closed: () => void): void {
      this.host = undefined;
      this.channel.clock.defer(() => {
        // First, so that TLS and HTTP/2 have let go, and answer a failed write with no further one.
        closed();
        for (const finish of this.#requests ?? []) finish(DESTROYED);
      });
    }

    // C++ calls the rest.

    isClosing(): boolean {
      return this.host === undefined;
    }

    onreadstart(): number {
      if (this.isTaken) this.host?.setFlowing(true);
      return 0;
    }

    onreadstop(): number {
      if (this.isTaken) this.host?.setFlowing(false);
      return 0;
    }

    /** It never fails at once, which would call node:http2 back from inside itself, and abort the process. */
    onwrite(request: object, chunks: Buffer[]): number {
      const done = this.#later((status) => this.finishWrite(request, status));
      if (this.host) this.host.write(chunks, done);
      else done(DESTROYED);
      return 0;
    }

    onshutdown(request: object): number {
      const done = this.#later((status) => this.finishShutdown(request, status));
      if (this.host) this.host.end(done);
      else done(DESTROYED);
      return 0;
    }

    get #controls(): HandlerChannel['socketControls'] | undefined {
      return this.host?.fixed === false && this.channel.status.ending === null
        ? this.channel.socketControls
        : undefined;
    }

    /** A request must be finished once, and never from inside the call that made it. */
    #later(report: (status: number) => void): Done {
      const requests = (this.#requests ??= new Set());
      const finish: Done = (error) => {
        if (!requests.delete(finish)) return;
        const { ECANCELED, EPIPE } = constants.errno;
        try {
          report(error ? -(this.host ? EPIPE : ECANCELED) : 0);
        } catch (fault) {
          this.channel.fail(fault);
        }
      };
      requests.add(finish);
      return (error) => this.channel.clock.defer(() => finish(error));
    }
  };

let Handle: ReturnType<typeof defineHandle> | undefined;

export function streamHandleOf(channel: HandlerChannel): StreamHandle {
  return new (Handle ??= defineHandle())(channel);
}

export function isStreamHandle(handle: unknown): handle is StreamHandle {
  return Handle !== undefined && handle instanceof Handle;
}
