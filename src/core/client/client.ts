import type { Observable } from 'rxjs';
import type { clientMachine } from '../../../machines/client.js';
import type { CloseOptions, DrainResult } from '../acceptor/acceptor.js';
import type { Connection, Outcome } from '../connection/connection.js';
import type { MirrorActor } from '../engine/mirror-actor.js';
import type { HandlerSource } from '../serving/strategy.js';
import type { BackOffOptions } from './back-off.js';
import type { ConnectOptions } from './connect-options.js';

/** The options of `stayConnected`. Give `port` or `path`. */
export interface ClientOptions extends ConnectOptions {
  /** Serves each connection in turn. */
  handler: HandlerSource;
  backOff?: BackOffOptions | undefined;
  /** The id of its actor. Default `'client'`. */
  name?: string | undefined;
  /** Calls `close()` when it is aborted. */
  signal?: AbortSignal | undefined;
}

/** The states of a client. */
export type ClientState =
  'connecting' | `connected.${'fresh' | 'stable'}` | 'backingOff' | 'draining' | 'closed';

/** What a client's `events$` emits. */
export type ClientEvent =
  /** `error` is what `connect` would have rejected with. */
  | { readonly type: 'connect.failed'; readonly error: unknown }
  | { readonly type: 'connection.activated'; readonly connection: Connection }
  | { readonly type: 'connection.closed'; readonly connection: Connection; readonly outcome: Outcome }
  /** The next attempt is in `delay` milliseconds. */
  | { readonly type: 'client.backOff'; readonly delay: number };

/** An outgoing connection that is made again whenever it ends. */
export interface Client extends AsyncDisposable {
  /**
   * Makes no further attempt, fires `shutdown$`, and resolves when the connection has closed. If it is still open
   * after `timeout` (default 10,000 ms), it is cut. A second call can only shorten the wait.
   */
  close(options?: CloseOptions): Promise<DrainResult>;
  /** The connection, from when it is made until it has closed. */
  readonly connection: Connection | undefined;
  readonly state: ClientState;
  /** The state now, then each change. It completes at `closed`. */
  readonly state$: Observable<ClientState>;
  /** It completes at `closed`. */
  readonly events$: Observable<ClientEvent>;
  /** An XState actor that follows the client's machine, made on first use. */
  readonly actor: MirrorActor<typeof clientMachine>;
}
