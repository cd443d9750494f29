import type { Observable } from 'rxjs';
import type { AnyActorRef } from 'xstate';
import type { Clock } from '../../base/clock.js';
import type { Connection, Handler } from '../connection/connection.js';
import { OptionError } from '../../base/errors.js';
import { callback, hasMethod } from '../../base/option-checks.js';

/** A handler as an object. Given as `handler`, one instance serves every connection. */
export interface HandlerObject {
  /** Runs before `handle`. Its failure is reported with the stage `activate`. */
  open?(connection: Connection): void | PromiseLike<void>;
  handle(connection: Connection): ReturnType<Handler>;
}

/** How a shared actor stands. */
export interface SharedActorStatus {
  readonly name: string;
  readonly status: 'running' | 'restarting' | 'failed' | 'done' | 'stopped';
  /** Its dotted state, if it is a machine. */
  readonly state: string | undefined;
  readonly restarts: number;
  /** What it last threw. */
  readonly error: unknown;
}

/** As much of an acceptor as its strategy may use. */
export interface HostAcceptor {
  readonly state: string;
  readonly state$: Observable<string>;
  close(): Promise<unknown>;
}

/** What a strategy can ask of the acceptor that starts it. */
export interface StrategyHost {
  readonly clock: Clock;
  /** The acceptor's actor, if an inspector is to see what runs under it. */
  readonly inspectedActor: AnyActorRef | undefined;
  /** The acceptor itself. A client has none. */
  readonly acceptor?: HostAcceptor | undefined;
  /** Shows shared actors in `dump()` and the viewer, until the returned function is called. */
  show(statuses: () => readonly SharedActorStatus[]): () => void;
  /** Has the next drain wait for handlers, and then for this task. It is for a handler that nobody has started. */
  onStop(task: () => void | PromiseLike<void>): void;
}

/** Decides where each connection's handler comes from. */
export interface Strategy {
  /**
   * Runs each time the acceptor opens, before it binds. Its failure is the failure of `open()`. `report` takes later
   * faults that belong to no connection. A strategy that wraps another passes `host` on.
   */
  start?(report: (error: unknown) => void, host?: StrategyHost): void | PromiseLike<void>;
  /** Its failure is reported with the stage `make`. */
  make(connection: Connection): Handler | HandlerObject | PromiseLike<Handler | HandlerObject>;
  /** Runs after a `start` that succeeded, once the acceptor's last connection has closed. */
  stop?(host?: StrategyHost): void | PromiseLike<void>;
  /** Makes every drain of its acceptor wait for handlers, so that `stop` comes after them. Default `false`. */
  readonly waitForHandlers?: boolean | undefined;
}

/** What the `handler` option takes. */
export type HandlerSource = Handler | HandlerObject | Strategy;

/**
 * Makes a new handler for each connection.
 *
 * @example
 * listen({ port: 7000, handler: perConnection(() => new Session()) });
 */
export function perConnection(make: Strategy['make']): Strategy {
  callback(make, 'make');
  return { make };
}

export function isHandlerSource(value: unknown): value is HandlerSource {
  return typeof value === 'function' || hasMethod(value, 'handle') || hasMethod(value, 'make');
}

/** The mend for something that is served through an adapter. */
function adapterFor(value: unknown): string | undefined {
  if (typeof value === 'string' || value instanceof URL) return 'to load a module, use fromModule(path)';
  if (hasMethod(value, 'getInitialSnapshot')) return 'to serve a machine, use fromMachine(machine)';
  if (hasMethod(value, 'closeIdleConnections')) return 'use hostHttp(server), from lastword/http';
  // An Express application is itself a function.
  if (typeof value === 'function' && 'use' in value && 'listen' in value)
    return 'use hostHttp(http.createServer(app)), from lastword/http';
  if (typeof value === 'function' && hasMethod(value.prototype, 'handle'))
    return `give an instance, or perConnection(() => new ${value.name}())`;
  return undefined;
}

export function checkHandler(value: unknown, name: string): void {
  const mend = adapterFor(value);
  if (mend) throw new OptionError(name, value, mend);
  if (!isHandlerSource(value)) {
    throw new OptionError(
      name,
      value,
      'use a function of the connection, an object with handle, or a strategy',
    );
  }
}

/** A function may be a strategy too, and so learn when its acceptor opens and closes. */
export function strategyOf(source: HandlerSource): Strategy {
  return 'make' in source && !('handle' in source)
    ? source
    : { make: () => source as Handler | HandlerObject };
}
