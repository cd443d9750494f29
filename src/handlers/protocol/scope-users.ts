import type { AnyActorRef } from 'xstate';
import type { Chunk } from '../../base/bytes.js';
import { systemClock, type Clock } from '../../base/clock.js';
import { StateError } from '../../base/errors.js';
import { logFault } from '../../core/connection/fault-log.js';
import { afterTransitions } from '../../core/engine/after-transitions.js';
import type { HandlerHost } from '../../core/serving/host.js';
import type { StrategyHost } from '../../core/serving/strategy.js';
import type { SharedActorDefinition } from './shared-actor.js';
import { SharedScope } from './shared-scope.js';

/** A handler that is made for each connection would start actors for each, so one acceptor may start only so many. */
const MOST_UNOWNED = 1024;
const unowned = new WeakMap<StrategyHost, number>();

/** An acceptor or a client that uses the handler, and has not yet stopped. */
interface User {
  readonly host: StrategyHost | undefined;
  readonly report: (error: unknown) => void;
  /** A guest's own handler calls this one, and so has neither started it nor will stop it. */
  readonly isGuest?: boolean;
  /** How many of a guest's machines have started since its host stopped, and still run. */
  late?: number;
}

interface Running {
  readonly scope: SharedScope;
  readonly users: User[];
  /** Whose count in `unowned` includes it. */
  countedFor?: StrategyHost;
  /** Actors that a handler starts are made only after it has returned. No machine may look for them until then. */
  isStarting?: boolean;
}

const log = (error: unknown): void => logFault(error, { stage: 'serve', connection: undefined });

/** Starts one handler's scope for its first user, and stops it after the last. */
export class ScopeUsers {
  readonly #shared: readonly SharedActorDefinition[];
  readonly #encode: (message: unknown) => Chunk;
  /** By clock, so that acceptors share a scope, and simulations do not. */
  readonly #running = new WeakMap<Clock, Running>();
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
    const running = this.#running.get(clock) ?? this.#start(clock, host?.inspectedActor, report);
    running.users.push({ host, report });
    chooseReporter(running);
    running.scope.showOn(host);
  }

  async remove(host: StrategyHost | undefined): Promise<void> {
    const clock = host?.clock ?? this.#latest;
    const running = this.#running.get(clock);
    const owners = running?.users.filter(({ isGuest }) => !isGuest) ?? [];
    if (running) await this.#leave(running, owners.find((user) => user.host === host) ?? owners[0]);
  }

  /**
   * Runs one connection's machine in the scope, which starts now if nobody has started the handler. An inspector then
   * sees its actors under `inspected`.
   */
  serve(
    clock: Clock,
    host: HandlerHost | undefined,
    inspected: AnyActorRef | undefined,
    run: (scope: SharedScope) => Promise<void>,
  ): Promise<void> {
    const stopping = this.#stopping.get(clock);
    if (stopping) {
      // The host is no guest yet, but a drain must already wait for this handler.
      if (host && !host.waitsForHandlers) host.onStop(() => undefined);
      return stopping.then(() => this.serve(clock, host, inspected, run));
    }
    const running = this.#running.get(clock) ?? this.#startUnowned(clock, host, inspected);
    running.scope.showOn(host);
    if (!host) return run(running.scope);
    const user = running.users.find((one) => one.host === host) ?? this.#addGuest(running, host);
    const machine = running.isStarting ? Promise.resolve(running.scope).then(run) : run(running.scope);
    if (!user.isGuest || !host.hasStopped) return machine;

    user.late = (user.late ?? 0) + 1;
    return machine.finally(() => {
      user.late = (user.late ?? 1) - 1;
      if (user.late === 0 && host.hasStopped) void this.#leave(running, user);
    });
  }

  #addGuest(running: Running, host: StrategyHost): User {
    const guest = { host, report: log, isGuest: true };
    running.users.push(guest);
    host.onStop(() => this.#leave(running, guest));
    return guest;
  }

  async #leave(running: Running, user: User | undefined): Promise<void> {
    const { scope, users, countedFor } = running;
    if (!user || !users.includes(user)) return;
    users.splice(users.indexOf(user), 1);
    if (users.length > 0) {
      chooseReporter(running);
      return;
    }
    if (countedFor) unowned.set(countedFor, (unowned.get(countedFor) ?? 1) - 1);
    this.#running.delete(scope.clock);
    const stopping = scope.stop().finally(() => this.#stopping.delete(scope.clock));
    this.#stopping.set(scope.clock, stopping);
    await stopping;
  }

  #startUnowned(clock: Clock, host: StrategyHost | undefined, inspected: AnyActorRef | undefined): Running {
    if (!host) return this.#start(clock, inspected, log);
    const count = unowned.get(host) ?? 0;
    if (count >= MOST_UNOWNED) {
      throw new StateError(
        `${MOST_UNOWNED} handlers have each started shared actors of their own. Call fromMachine once, and not for each connection.`,
      );
    }
    const running = this.#start(clock, inspected, log);
    running.countedFor = host;
    running.isStarting = true;
    afterTransitions(() => (running.isStarting = false));
    unowned.set(host, count + 1);
    return running;
  }

  #start(clock: Clock, inspected: AnyActorRef | undefined, report: User['report']): Running {
    const scope = new SharedScope(this.#shared, this.#encode, clock, report);
    scope.inspectedActor = inspected;
    scope.start();
    const running = { scope, users: [] };
    this.#running.set(clock, running);
    return running;
  }
}

/** A guest has no `onError` to offer. */
function chooseReporter({ scope, users }: Running): void {
  scope.report = users.find(({ isGuest }) => !isGuest)?.report ?? log;
}
