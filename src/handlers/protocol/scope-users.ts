import type { Chunk } from '../../base/bytes.js';
import { systemClock, type Clock } from '../../base/clock.js';
import { StateError } from '../../base/errors.js';
import { logFault } from '../../core/connection/fault-log.js';
import type { StrategyHost } from '../../core/serving/strategy.js';
import type { SharedActorDefinition } from './shared-actor.js';
import { SharedScope } from './shared-scope.js';

/** Nothing stops the actors of a handler that is called by another, so one acceptor may start only so many. */
const MOST_UNOWNED = 1024;
const unowned = new WeakMap<StrategyHost, number>();

/** An acceptor or a client that has started the handler, and not yet stopped it. */
interface User {
  readonly host: StrategyHost | undefined;
  readonly report: (error: unknown) => void;
}

const log = (error: unknown): void => logFault(error, { stage: 'serve', connection: undefined });

/** Starts one handler's scope for its first user, and stops it after the last. */
export class ScopeUsers {
  readonly #shared: readonly SharedActorDefinition[];
  readonly #encode: (message: unknown) => Chunk;
  /** By clock, so that acceptors share a scope, and simulations do not. */
  readonly #running = new WeakMap<Clock, { readonly scope: SharedScope; readonly users: User[] }>();
  readonly #stopping = new WeakMap<Clock, Promise<void>>();
  /** For a wrapping strategy that passes its host to `start` alone. */
  #latest: Clock = systemClock;

  constructor(shared: readonly SharedActorDefinition[], encode: (message: unknown) => Chunk) {
    this.#shared = shared;
    this.#encode = encode;
  }

  async add(report: User['report'], host: StrategyHost | undefined): Promise<void> {
    const clock = (this.#latest = host?.clock ?? systemClock);
    // The old actors may be saving what the new ones will load.
    if (this.#stopping.has(clock)) await this.#stopping.get(clock);
    const { scope, users } = this.#running.get(clock) ?? this.#start(clock, host, report);
    if (users.push({ host, report }) === 1) scope.report = report;
    scope.showOn(host);
  }

  async remove(host: StrategyHost | undefined): Promise<void> {
    const clock = host?.clock ?? this.#latest;
    const running = this.#running.get(clock);
    if (!running) return;
    const { scope, users } = running;
    const at = users.findIndex((user) => user.host === host);
    users.splice(Math.max(at, 0), 1);
    if (users[0]) {
      scope.report = users[0].report;
      return;
    }
    this.#running.delete(clock);
    const stopping = scope.stop().finally(() => this.#stopping.delete(clock));
    this.#stopping.set(clock, stopping);
    await stopping;
  }

  /** The scope for a connection. It starts now if nobody has started the handler. */
  scopeFor(clock: Clock, host: StrategyHost | undefined): SharedScope {
    const { scope } = this.#running.get(clock) ?? this.#startUnowned(clock, host);
    scope.showOn(host);
    return scope;
  }

  #startUnowned(clock: Clock, host: StrategyHost | undefined): { readonly scope: SharedScope } {
    if (!host || this.#shared.length === 0) return this.#start(clock, host, log);
    const count = unowned.get(host) ?? 0;
    if (count >= MOST_UNOWNED) {
      throw new StateError(
        `${MOST_UNOWNED} handlers have each started shared actors of their own. Call fromMachine once, and not for each connection.`,
      );
    }
    const running = this.#start(clock, host, log);
    unowned.set(host, count + 1);
    return running;
  }

  #start(clock: Clock, host: StrategyHost | undefined, report: User['report']) {
    const scope = new SharedScope(this.#shared, this.#encode, clock, report);
    scope.showOn(host);
    scope.start();
    const running = { scope, users: [] as User[] };
    this.#running.set(clock, running);
    return running;
  }
}
