import type { Observable } from 'rxjs';
import type { acceptorMachine } from '../../../machines/acceptor.js';
import type { Connection, ConnectionState } from '../connection/connection.js';
import type { MirrorActor } from '../engine/mirror-actor.js';
import type { AcceptorUpdate } from './acceptor-options.js';
import type { Timeouts } from '../connection/connection-options.js';
import type { ListenAddress } from './listen-options.js';
import type { Endpoint, ListenerInfo } from '../../transport/transport.js';
import type { PortEvent } from './event-reporter.js';
import type { SharedActorStatus } from '../serving/strategy.js';
import type { Stats } from './stats-counter.js';

/** The states of an acceptor. */
export type AcceptorState =
  'closed' | 'opening' | `listening.${'accepting' | 'full' | 'suspended' | 'backingOff'}` | 'draining';

/** What an acceptor's `events$` emits. Each also goes to the diagnostics channel `lastword:<type>`. */
export type AcceptorEvent = PortEvent<AcceptorState>;

/** An XState actor that follows an acceptor's machine. */
export type AcceptorActor = MirrorActor<typeof acceptorMachine>;

/** The options of a drain. */
export interface DrainOptions {
  /** Milliseconds after which the connections still open are cut. Default 10,000. */
  timeout?: number | undefined;
}

/** The options of an acceptor's `close`. */
export interface CloseOptions extends DrainOptions {
  /** Also waits for handlers that work on after their socket has closed. Default `false`. */
  waitForHandlers?: boolean | undefined;
}

/** What became of those whom a drain waited for: open connections, refused ones included, and the kernel's backlog. */
export interface DrainResult {
  /** Closed before the timeout. */
  readonly finished: number;
  /** Still open or at work at the timeout, or reset before they could be told. */
  readonly cut: number;
}

/** An acceptor's state as plain data. It holds no payload and no key. */
export interface AcceptorDump {
  readonly name: string | undefined;
  readonly state: AcceptorState;
  readonly address: Endpoint | undefined;
  readonly maxConnections: number;
  /** `read` and `frame` are there while they are on. */
  readonly timeouts: Readonly<Record<Exclude<keyof Timeouts, 'read' | 'frame'>, number> & Timeouts>;
  readonly stats: Stats;
  /** Set where the handler has shared actors. */
  readonly sharedActors?: readonly SharedActorStatus[];
  readonly connections: readonly {
    readonly id: number;
    readonly remote: Endpoint;
    readonly state: ConnectionState;
    /** Set where the handler is a protocol machine. */
    readonly protocolState?: string;
    readonly bytesRead: number;
    readonly bytesWritten: number;
    readonly bytesQueued: number;
  }[];
}

/** A listening port, its slots and its connections. */
export interface Acceptor extends AsyncDisposable {
  /** Binds, at another address if one is given. It rejects with Node's own error, such as `EADDRINUSE`. */
  open(address?: ListenAddress): Promise<void>;
  /**
   * Keeps the port open, and lets new clients wait unread. With `connections`, live connections also get no input
   * and do not time out.
   */
  suspend(options?: { connections?: boolean | undefined }): void;
  /** Undoes `suspend`. Paused timeouts start afresh. */
  resume(): void;
  /**
   * Stops listening, refuses those who wait, fires `shutdown$`, and resolves when the last connection has closed.
   * Those still open after `timeout` (default 10,000 ms) are cut. A second call can only shorten the wait.
   */
  close(options?: CloseOptions): Promise<DrainResult>;
  /** Changes limits, timeouts, certificates or hooks at once. No connection is dropped for a lower limit. */
  update(changes: AcceptorUpdate): void;

  /** Where it listens, or last listened. It throws before the first `open`. */
  address(): Endpoint;
  /** One line for a person: name, address, state and slots. */
  info(): string;
  dump(): AcceptorDump;

  readonly state: AcceptorState;
  /** The state now, then each change. It never completes, because an acceptor can reopen. */
  readonly state$: Observable<AcceptorState>;
  readonly events$: Observable<AcceptorEvent>;
  /** Counted since the acceptor was made. Reading it takes time in proportion to the open connections. */
  readonly stats: Stats;
  /** Every connection that has not closed, in any state. */
  readonly connections: ReadonlySet<Connection>;
  /** The listening socket, while there is one. */
  readonly listener: ListenerInfo | undefined;
  /** An XState actor that follows the acceptor's machine, made on first use. */
  readonly actor: AcceptorActor;
}
