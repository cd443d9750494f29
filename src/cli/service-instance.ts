import type { Connection, FaultSite } from '../core/connection/connection.js';
import { reportFault } from '../core/connection/fault-log.js';
import { systemClock } from '../base/clock.js';
import { LastwordError } from '../base/errors.js';
import { channelOf } from '../core/connection/handler-channel.js';
import { Host } from '../core/serving/host.js';
import { checkHandler, strategyOf, type Strategy, type StrategyHost } from '../core/serving/strategy.js';
import { acceptorChecks } from '../core/acceptor/acceptor-options.js';
import { fields } from '../base/option-checks.js';
import {
  checkInitResult,
  type ServiceArgs,
  type ServiceModule,
  type ServiceOptions,
} from '../workers/service-module-types.js';
import { HandlerCount, waitWhile } from '../workers/pool/wait-for-handlers.js';
import { loadModule } from './load-service-module.js';

/** How long, in milliseconds, a service may take to start, and to stop after its last connection. */
const START_STOP_TIMEOUT = 30_000;

/** What an instance was started from. While it stays the same, a reload keeps the instance. */
export interface Identity {
  readonly code: string;
  readonly args: ServiceArgs;
}

/** What a service is started with. */
interface Start {
  readonly module: string;
  readonly identity: Identity;
  /** Takes the faults of a service that has no `onError`. */
  readonly onError: (error: unknown, site: FaultSite) => void;
  /** Finds the actor of the acceptor that will serve an instance, if an inspector watches it. */
  readonly actorOf?: (instance: ServiceInstance) => StrategyHost['inspectedActor'];
}

/** A start failed, and then so did its `fini`. */
export class FailedTwice extends AggregateError {}

const checkOptions = fields(acceptorChecks);

async function inTime<T>(what: string, work: Promise<T>): Promise<T> {
  let timer;
  const late = new Promise<never>((_, reject) => {
    const message = `${what} took more than ${START_STOP_TIMEOUT / 1000} seconds.`;
    timer = setTimeout(() => reject(new LastwordError('ERR_SERVICE_TIMEOUT', message)), START_STOP_TIMEOUT);
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** One copy of a service module, from its `init` to its `fini`. It may outlive a reload, and change ports. */
export class ServiceInstance {
  readonly identity: Identity;
  readonly options: ServiceOptions;
  readonly #module: ServiceModule;
  readonly #strategy: Strategy;
  readonly #handlers = new HandlerCount();
  /** It has no `acceptor`, because the port outlives this copy: a hosted server's own `close()` would drain it. */
  host!: Host;
  #outOfTime = false;

  private constructor(identity: Identity, module: ServiceModule, options: ServiceOptions) {
    this.identity = identity;
    this.options = options;
    this.#module = module;
    this.#strategy = strategyOf(options.handler);
  }

  static async start(start: Start): Promise<ServiceInstance> {
    const starting = ServiceInstance.#start(start);
    try {
      return await inTime('init', starting);
    } catch (error) {
      // If it was only late, nobody else will stop it. Its failure is already being reported.
      starting.then((late) => late.retire(0)).catch(() => undefined);
      throw error;
    }
  }

  static async #start({ module: path, identity, onError, actorOf }: Start): Promise<ServiceInstance> {
    const module = await loadModule(path);
    const options = await module.init(structuredClone(identity.args));
    try {
      checkInitResult(options, 'result of init');
      checkOptions(options);
      checkHandler(options.handler, 'handler');
      const instance = new ServiceInstance(identity, module, options);
      instance.host = new Host(options.clock ?? systemClock, actorOf?.(instance));
      await instance.#strategy.start?.((error) => {
        reportFault(options.onError ?? onError, error, { stage: 'serve', connection: undefined });
      }, instance.host);
      return instance;
    } catch (error) {
      try {
        await module.fini?.();
      } catch (second) {
        throw new FailedTwice([error, second], 'It did not start, and fini failed too.', {
          cause: second,
        });
      }
      throw error;
    }
  }

  make(connection: Connection): ReturnType<Strategy['make']> {
    this.#handlers.add(connection);
    channelOf(connection).host = this.host;
    return this.#strategy.make(connection);
  }

  /** How many handlers are at work after their socket has closed. */
  get working(): number {
    return this.#handlers.working;
  }

  /**
   * Stops once its last connection has closed and its handlers have finished. They get `timeout` milliseconds from
   * that close. It must get no new connection.
   */
  async retire(timeout: number): Promise<void> {
    const handlers = this.#handlers;
    if (handlers.open > 0) await new Promise<void>((resolve) => (handlers.onAllClosed = resolve));
    await waitWhile(() => handlers.working > 0 && !this.#outOfTime, timeout);
    await inTime('fini', this.#stop());
  }

  /** A drain has waited for its handlers, so `retire` need not. */
  stopWaiting(): void {
    this.#outOfTime = true;
  }

  async #stop(): Promise<void> {
    try {
      await this.host.stop(this.#strategy);
    } finally {
      await this.#module.fini?.();
    }
  }
}
