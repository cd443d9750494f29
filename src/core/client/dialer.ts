import type { AnyActorRef } from 'xstate';
import type { Clock } from '../../base/clock.js';
import { ConnectionError, FrameError } from '../../base/errors.js';
import { descriptorBudgetOf, type DescriptorBudget } from '../../transport/descriptor-budget.js';
import { ActorTree } from '../actor-tree/actor-tree.js';
import type { Connection, Stage } from '../connection/connection.js';
import { connectionSettings, type Delays, type Policy } from '../connection/connection-options.js';
import {
  initialTransitionOf,
  ConnectionRunner,
  type ConnectionOwner,
} from '../connection/connection-runner.js';
import { reportFault } from '../connection/fault-log.js';
import { events } from '../connection/machine-events.js';
import { MemoryBudget } from '../connection/memory-budget.js';
import { PublicConnection } from '../connection/public-connection.js';
import { afterTransitions } from '../engine/after-transitions.js';
import type { Action } from '../engine/transition-cache.js';
import type { Strategy } from '../serving/strategy.js';
import { Host } from '../serving/host.js';
import type { ConnectOptions } from './connect-options.js';

/** Is told what becomes of a dialer's sockets. Its methods are called inside a transition. */
export interface DialWatcher {
  /** The root of the actors that an inspector sees. Without one, each connection is its own. */
  readonly actor?: AnyActorRef;
  onConnected(runner: ConnectionRunner): void;
  /** An attempt is over, and its socket closed. */
  onFailed(error: unknown): void;
  /** A connection that was made has closed. */
  onClosed(runner: ConnectionRunner): void;
  /** A handler that was at work at `onClosed` has finished. */
  onHandlerFinished(runner: ConnectionRunner): void;
  /** What a closed connection holds, or whether it is read, may have changed. */
  onRecount?(runner: ConnectionRunner): void;
}

/** It cuts nobody. It makes connections count what they hold, so that a client that closes can let go of that. */
const unlimited = new MemoryBudget(
  Infinity,
  () => [],
  () => 0,
);

/** Makes and owns outgoing connections to one address, one at a time. */
export class Dialer implements ConnectionOwner {
  readonly side = 'client';
  readonly clock: Clock;
  readonly policy: Policy;
  readonly actors: ActorTree;
  readonly memory = unlimited;
  /** The attempt or connection whose socket is open. */
  runner: ConnectionRunner | undefined;
  readonly #options: ConnectOptions;
  readonly #settings: ReturnType<typeof connectionSettings>;
  readonly #watcher: DialWatcher;
  readonly #descriptors: DescriptorBudget;
  /** `timeout` is for connecting alone, and not for a later STARTTLS. */
  readonly #connectingDelays: Delays;
  #connecting = false;
  #strategyHost: Host | undefined;

  constructor(options: ConnectOptions, watcher: DialWatcher) {
    const settings = connectionSettings(options);
    this.#options = { ...options };
    this.#settings = settings;
    this.#watcher = watcher;
    this.#descriptors = descriptorBudgetOf(settings.network);
    this.#connectingDelays = { ...settings.delays, handshake: options.timeout ?? settings.delays.handshake };
    this.clock = settings.clock;
    this.policy = settings.policy;
    this.actors = new ActorTree(settings.inspect, this);
  }

  get delays(): Delays {
    return this.#connecting ? this.#connectingDelays : this.#settings.delays;
  }

  get strategyHost(): Host {
    return (this.#strategyHost ??= new Host(
      this.clock,
      this.actors.inspected ? this.#watcher.actor : undefined,
    ));
  }

  /** Throws only if the network does. */
  dial(): void {
    const { port, host = '127.0.0.1', path, tls } = this.#options;
    const { network, socket } = this.#settings;
    const first = initialTransitionOf(tls ? ['dial', 'tls'] : ['dial']);
    const transport = network.connect({ ...socket, port, host, path });
    this.#connecting = true;
    const runner = (this.runner = new ConnectionRunner(this, transport, first, PublicConnection));
    // Where it does not fit, the system says so with EMFILE.
    this.#descriptors.take();
    if (this.actors.inspected) runner.connection.actor.getSnapshot();
    runner.run(first);
  }

  /** Starts the strategy that will serve these connections. */
  async start(strategy: Strategy): Promise<void> {
    await strategy.start?.((error) => {
      this.fail(error);
    }, this.strategyHost);
  }

  perform({ type }: Action, runner: ConnectionRunner): void {
    switch (type) {
      case 'startTls':
        runner.startTls({ side: 'client', options: this.#options.tls ?? {} });
        break;
      case 'requestSlot':
        runner.send(events.activate);
        break;
      case 'startHandler':
        this.#connecting = false;
        this.#watcher.onConnected(runner);
        break;
      case 'offerForEviction':
        if (!this.#connecting) this.#descriptors.offer(runner, 'lingering');
        break;
      case 'withdrawOffer':
        this.#descriptors.withdraw(runner);
        break;
      case 'reportOutcome':
        this.#descriptors.release();
        this.runner = undefined;
        if (this.#connecting) this.#watcher.onFailed(this.#failureOf(runner));
        else this.#watcher.onClosed(runner);
        break;
    }
  }

  recount(_bytes: number, runner: ConnectionRunner): void {
    this.#watcher.onRecount?.(runner);
  }

  handlerFinished(runner: ConnectionRunner): void {
    this.#watcher.onHandlerFinished(runner);
  }

  /** A bad frame is the peer's fault, and is only in the outcome. */
  report(error: unknown, stage: Stage, { connection }: ConnectionRunner): void {
    if (!(error instanceof FrameError)) this.#tell(error, stage, connection);
  }

  /** The fault of a strategy, a subscriber or an inspector. */
  fail(error: unknown): void {
    this.#tell(error, 'serve', this.runner?.connection);
  }

  #tell(error: unknown, stage: Stage, connection: Connection | undefined): void {
    afterTransitions(() => {
      reportFault(this.#settings.onError, error, { stage, connection });
    });
  }

  #failureOf(runner: ConnectionRunner): unknown {
    const { cause, error = runner.endError } = runner.outcome();
    if (cause !== 'handshake-timeout') return error;
    const { port, host = '127.0.0.1', path = `${host}:${port}` } = this.#options;
    const { handshake } = this.#connectingDelays;
    return new ConnectionError('ERR_CONNECT_TIMEOUT', `Could not connect to ${path} within ${handshake} ms.`);
  }
}
