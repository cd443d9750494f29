import type { Socket } from 'node:net';
import type { Acceptor, DrainResult } from '../../core/acceptor/acceptor.js';
import { systemClock } from '../../base/clock.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { Host } from '../../core/serving/host.js';
import { listen } from '../../core/acceptor/listen.js';
import { fromModule, importModule } from '../../handlers/from-module.js';
import { checkHandler, strategyOf, type HandlerSource, type Strategy } from '../../core/serving/strategy.js';
import { overlay, type AcceptorOptions } from '../../core/acceptor/acceptor-options.js';
import { LastwordError } from '../../base/errors.js';
import { callback, hasMethod } from '../../base/option-checks.js';
import { checkInitResult } from '../service-module-types.js';
import { HandlerCount, waitForHandlers } from '../pool/wait-for-handlers.js';
import { nodeNetwork, transportOf } from '../../transport/node-network.js';
import type { Network } from '../../transport/transport.js';
import type { WorkerInspection, WorkerInspectionModule } from '../../core/actor-tree/remote-inspection.js';
import type { ClusterUpdate } from './cluster.js';
import { drainForSuccessor } from './drain-for-successor.js';
import type { Assignment } from './messages.js';
import { checkNothingIgnored } from './port-options.js';
import { withTicketKeys } from './ticket-keys.js';

interface Lifecycle {
  init?(args: Assignment['args']): unknown;
  fini?(): unknown;
}

/** The primary has the port, and decides when it closes. */
const PRIMARYS = {
  host: undefined,
  path: undefined,
  mode: undefined,
  fd: undefined,
  reusePort: undefined,
  signal: undefined,
};

/** The same handler, counted. Its `stop` gives those that are at work after the drain's timeout a last while. */
function countingHandlers(source: HandlerSource, handlers: HandlerCount, stopTimeout: number): Strategy {
  checkHandler(source, 'handler');
  const strategy = strategyOf(source);
  // The acceptor's own host would stop a wrapped handler's shared actors before the wait.
  const lateHost = new Host(systemClock);
  let report: (error: unknown) => void;
  return {
    waitForHandlers: true,
    start: (given, host) => strategy.start?.((report = given), host),
    make(connection) {
      handlers.add(connection);
      channelOf(connection).host = lateHost;
      return strategy.make(connection);
    },
    async stop(host) {
      await waitForHandlers(() => handlers.working, stopTimeout);
      try {
        await lateHost.stop({ stop: () => strategy.stop?.(host) });
      } catch (error) {
        // As an event, so that the primary hears of it too.
        report(error);
      }
    },
  };
}

/** The module in one worker, on an acceptor whose sockets come from the primary. */
export class WorkerService {
  readonly assignment: Assignment;
  acceptor!: Acceptor;
  inspection: WorkerInspection | undefined;
  /** Set while the acceptor listens. */
  accept: ((socket: Socket) => void) | undefined;
  readonly #module: Lifecycle;
  readonly #handlers = new HandlerCount();

  private constructor(assignment: Assignment, module: Lifecycle) {
    this.assignment = assignment;
    this.#module = module;
  }

  static async start(assignment: Assignment): Promise<WorkerService> {
    const { url, args, name, listener, stopTimeout, overrides, tickets, inspection, servedOn } = assignment;
    const exports = await importModule(url);
    // The default first, because Node finds only some of the names that CommonJS exports.
    const module = (hasMethod(exports.default, 'init') ? exports.default : exports) as Lifecycle;
    for (const hook of ['init', 'fini'] as const) {
      if (module[hook] !== undefined) callback(Reflect.get(module, hook), hook);
    }
    const own = module.init ? await module.init(args) : {};
    const service = new WorkerService(assignment, module);
    try {
      checkInitResult(own, 'result of init');
      const options = overrides.reduce<Partial<AcceptorOptions>>(overlay, own as Partial<AcceptorOptions>);
      if (servedOn) {
        checkNothingIgnored(options, servedOn);
        // Faults reach the primary's log as events.
        options.onError ??= () => undefined;
      }
      if (inspection)
        service.inspection = ((await import(inspection)) as WorkerInspectionModule).startWorkerInspection();
      service.acceptor = await listen({
        ...withTicketKeys(options, tickets),
        inspect: service.inspection?.inspect ?? options.inspect,
        ...PRIMARYS,
        name,
        port: listener.address.port,
        handler: countingHandlers(options.handler ?? fromModule(url), service.#handlers, stopTimeout),
        network: service.#network(listener, options.network),
      });
    } catch (error) {
      await module.fini?.();
      throw error;
    }
    return service;
  }

  get load(): number {
    return this.acceptor.connections.size;
  }

  /** How many handlers are at work after their socket has closed. */
  get working(): number {
    return this.#handlers.working;
  }

  /** As the last resort, it takes a client even to queue or refuse it. */
  wants(lastResort: boolean): boolean {
    const { state } = this.acceptor;
    return lastResort ? state.startsWith('listening') : state === 'listening.accepting';
  }

  update(changes: ClusterUpdate): void {
    this.acceptor.update(withTicketKeys(changes, this.assignment.tickets));
  }

  drain(timeout: number, successor: boolean): Promise<DrainResult> {
    return successor ? drainForSuccessor(this.acceptor, timeout) : this.acceptor.close({ timeout });
  }

  readonly finish = async (): Promise<void> => {
    try {
      await this.#module.fini?.();
    } catch (cause) {
      // The exit code of `lastword serve` tells this fault from others.
      throw this.assignment.servedOn
        ? new LastwordError('ERR_FINI_FAILED', `fini failed: ${String(cause)}`, { cause })
        : cause;
    }
  };

  #network(listener: Assignment['listener'], chosen: Network | undefined): Network {
    return {
      ...nodeNetwork,
      listen: (options, events) => {
        const { noDelay, keepAlive } = options;
        this.accept = (socket) => {
          // Node has made the socket with its own defaults.
          socket.allowHalfOpen = true;
          socket.setNoDelay(noDelay).setKeepAlive(keepAlive !== false, keepAlive || 0);
          events.onTransport(
            chosen?.wrapSocket?.(socket, listener, options) ?? transportOf(socket, listener),
          );
        };
        return Promise.resolve({ ...listener, close: () => (this.accept = undefined) });
      },
    };
  }
}
