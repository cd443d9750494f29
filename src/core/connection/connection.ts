import type { ConnectionOptions, TlsOptions } from 'node:tls';
import type { Observable } from 'rxjs';
import type { Cause, connectionMachine, Ending } from '../../../machines/connection.js';
import type { ProxyInfo } from '../../transport/proxy-protocol/extensions.js';
import type { Transition } from '../engine/transition-cache.js';
import type { MirrorActor } from '../engine/mirror-actor.js';
import type { Decoder } from '../../framing/codec.js';
import type { Endpoint, TlsInfo } from '../../transport/transport.js';
import type { Chunk } from '../../base/bytes.js';

export type { Chunk };

/** What a handler answers with. Its end starts the lingering close. */
export type Reply = Chunk | Observable<Chunk> | AsyncIterable<Chunk>;

/**
 * Serves one connection, which lives as long as what this returns. A handler that returns nothing at once closes the
 * connection itself, or the timeouts do.
 */
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a handler need not return anything
export type Handler = (connection: Connection) => Reply | PromiseLike<Reply | void> | void;

/** Where a fault happened: taking the client in, making its handler, opening that, or serving. */
export type Stage = 'accept' | 'make' | 'activate' | 'serve';

/** Where a fault happened. A fault of the listener itself has no connection. */
export interface FaultSite {
  readonly stage: Stage;
  readonly connection: Connection | undefined;
}

/** The states of a connection. */
export type ConnectionState =
  | `accepting.handshaking.${'dialing' | 'proxyHeader' | 'tls' | 'admission'}`
  | `accepting.${'waiting' | 'refusing'}`
  | `active.${'open' | 'securing' | 'peerClosed' | 'writeClosed'}`
  | `draining.${'flushing' | 'lingering'}`
  | 'closed';

/** An XState actor that follows a connection's machine. */
export type ConnectionActor = MirrorActor<typeof connectionMachine>;

/** How a connection went. */
export interface Outcome {
  readonly cause: Cause;
  readonly ending: Ending;
  /** Received from the peer, discarded bytes included. */
  readonly bytesRead: number;
  /** Taken by the kernel. TCP cannot tell whether the peer read them. */
  readonly bytesWritten: number;
  /**
   * Received, and dropped before any reader took them. It can still grow while a handler works on after the close:
   * what that handler leaves is added when it has finished.
   */
  readonly bytesDiscarded: number;
  /** Written by the handler, and dropped before the kernel had confirmed them. */
  readonly bytesUnsent: number;
  /** The first error of the handler, a codec or the socket. */
  readonly error?: unknown;
}

/**
 * A connection's input, to subscribe to or to iterate. It completes on the peer's FIN and only then: a reset, or a
 * close from this side, is a `ConnectionError`.
 */
export interface Input<Message> extends Observable<Message>, AsyncIterable<Message> {
  /** Like `concatMap`, but reading waits for each result, so a fast peer stalls and nothing piles up. */
  mapAsync<Result>(work: (message: Message) => Result | PromiseLike<Result>): Observable<Result>;
}

/** One TCP, TLS or Unix connection. Iterating it gives its chunks; leaving the loop does not close it. */
export interface Connection extends AsyncIterable<Buffer> {
  /** Unique in the thread. */
  readonly id: number;
  /** The peer, or the real client behind a trusted proxy. Still there after the close. */
  readonly remote: Endpoint;
  readonly local: Endpoint;
  /** Set once a TLS handshake is over. */
  readonly tls: TlsInfo | undefined;
  /** Set if a PROXY header had extensions. */
  readonly proxy?: ProxyInfo | undefined;
  /** Output that is not yet with the kernel. */
  readonly bytesQueued: number;

  /** The peer's bytes. They are held until someone reads, so a late subscriber loses nothing. */
  readonly data$: Input<Buffer>;
  /** The peer's bytes as messages. What one codec has not consumed stays for the next reader. */
  messages<Message>(codec: Decoder<Message>): Input<Message>;

  /**
   * Queues a chunk, which must not be changed afterwards. Resolves to `true` when there is room for more, and to
   * `false` if the connection can no longer send it. It never rejects.
   */
  write(chunk: Chunk): Promise<boolean>;
  /** Sends FIN after what was written and `lastChunk`, and keeps reading. */
  end(lastChunk?: Chunk): void;
  /** The lingering close: flushes, sends FIN, and discards input until the peer's FIN. */
  close(lastChunk?: Chunk): void;
  /** Resets, dropping whatever is unsent. */
  abort(): void;
  /**
   * STARTTLS: sends what was written in the clear, drops unread plaintext, and runs a handshake. Call it in the same
   * tick as the last plain write. Resolves to `false` if the connection closed instead. It never rejects.
   */
  startTls(options: TlsOptions | ConnectionOptions): Promise<boolean>;

  /** It never rejects. */
  readonly closed: Promise<Outcome>;
  /** Aborted when the connection has closed. */
  readonly signal: AbortSignal;
  /** Emits once, also to a late subscriber, when the acceptor starts to drain. */
  readonly shutdown$: Observable<void>;

  readonly state: ConnectionState;
  /** The state now, then each change. */
  readonly state$: Observable<ConnectionState>;
  /** The dotted state of its protocol machine, or the last one once that has ended. Other handlers have none. */
  readonly protocolState: string | undefined;
  /** That state now, if there is one, then each change. It completes when the connection and its handler are over. */
  readonly protocolState$: Observable<string>;
  /** Each later transition: the FINs, resets and timeouts, and what the machine did about them. */
  readonly events$: Observable<Transition<ConnectionState>>;
  /** An XState actor that follows the connection's machine, made on first use. */
  readonly actor: ConnectionActor;
}
