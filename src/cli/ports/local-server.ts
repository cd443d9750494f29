import { isDeepStrictEqual } from 'node:util';
import type { DrainResult } from '../../core/acceptor/acceptor.js';
import type { AcceptorOptions } from '../../core/acceptor/acceptor-options.js';
import { AcceptorRunner } from '../../core/acceptor/acceptor-runner.js';
import { liveChecks, type ListenSettings } from '../../core/acceptor/listen-options.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { events } from '../../core/connection/machine-events.js';
import type { SharedActorStatus, StrategyHost } from '../../core/serving/strategy.js';
import type { StatusSource } from '../../handlers/status/sources.js';
import { LateKeepAlive } from '../../transport/late-keep-alive.js';
import { nodeNetwork, transportOf } from '../../transport/node-network.js';
import type { Endpoint, Network } from '../../transport/transport.js';
import { drainForSuccessor } from '../../workers/processes/drain-for-successor.js';
import { AcceptorLog } from '../log/acceptor-log.js';
import type { ServiceInstance } from '../service-instance.js';
import type { LocalPlan } from '../service-plan.js';
import type { Change, PortContext, PortServer } from './port-server.js';
import type { Loan } from './shared-listener.js';

const LIVE = [...Object.keys(liveChecks), 'maxConnections', 'onAcceptError'] as (keyof AcceptorOptions)[];
/** The address is the same by now, and the others are handled here. */
const SETTLED = ['port', 'host', 'path', 'fd', 'name', 'handler', 'signal'];

/** Whether an option keeps the value with which an acceptor opened. */
export const isFixedInAcceptor = (key: keyof AcceptorOptions): boolean =>
  !LIVE.includes(key) && !SETTLED.includes(key);

/** `update` merges these key by key, so a key that has gone must be named. */
function replacing(before: object | undefined, after: object | undefined): object {
  return { ...Object.fromEntries(Object.keys(before ?? {}).map((key) => [key, undefined])), ...after };
}

function listenOn(loan: Loan): Network['listen'] {
  return async (options, listenerEvents) => {
    const late = options.keepAlive === false ? undefined : new LateKeepAlive(options.keepAlive);
    const listener = await loan.listen(
      options,
      (socket, info) => {
        const transport = transportOf(socket.setNoDelay(options.noDelay), info);
        late?.add(transport);
        listenerEvents.onTransport(transport);
      },
      (error) => listenerEvents.onAcceptError(error),
    );
    return {
      ...listener,
      close() {
        listener.close();
        late?.sweep();
      },
    };
  };
}

/** The `network` option would give it a budget of descriptors apart from the other sockets of this process. */
class BorrowingAcceptor extends AcceptorRunner {
  readonly #loan: Loan;
  readonly #instance: () => ServiceInstance;

  constructor(options: AcceptorOptions, loan: Loan, instance: () => ServiceInstance) {
    super(options);
    this.#loan = loan;
    this.#instance = instance;
  }

  get inspectedActor(): StrategyHost['inspectedActor'] {
    return this.table.strategyHost.inspectedActor;
  }

  /** Connections show their handler's actors too, also an old copy's. Of one name, the serving copy's counts. */
  override sharedActors(): SharedActorStatus[] {
    const own = this.#instance().host.sharedActors();
    return [...own, ...super.sharedActors().filter(({ name }) => !own.some((one) => one.name === name))];
  }

  protected override bind(settings: ListenSettings): Promise<void> {
    if (settings.network !== nodeNetwork) return super.bind(settings);
    return super.bind({ ...settings, network: { ...nodeNetwork, listen: listenOn(this.#loan) } });
  }
}

/** Serves a port in this process, with one acceptor for every copy of the module. */
export class LocalServer implements PortServer<LocalPlan> {
  readonly acceptor: BorrowingAcceptor;
  readonly #loan: Loan;
  readonly #context: PortContext;
  readonly #log: AcceptorLog;
  readonly #firstName: string;
  #plan: LocalPlan;

  constructor(plan: LocalPlan, loan: Loan, context: PortContext) {
    this.#plan = plan;
    this.#loan = loan;
    this.#context = context;
    this.#firstName = plan.entry.name;
    this.#log = new AcceptorLog(context.log, () => this.#plan.entry.name);
    this.acceptor = new BorrowingAcceptor(
      {
        ...plan.options,
        ...(context.inspect && { inspect: context.inspect }),
        onError: plan.options.onError ?? this.#log.onError,
        signal: undefined,
        handler: { waitForHandlers: true, make: (connection) => this.#plan.instance.make(connection) },
      },
      loan,
      () => this.#plan.instance,
    );
  }

  get status(): StatusSource {
    const acceptor = this.acceptor;
    const { workers } = this.#plan.options.handler as StatusSource;
    return {
      state: acceptor.state,
      // Readiness does not ask for them, and they take time.
      get stats() {
        return acceptor.stats;
      },
      ...(workers && { workers }),
    };
  }

  get listening(): boolean {
    return this.acceptor.listener !== undefined;
  }

  address(): Endpoint {
    return this.acceptor.address();
  }

  info(): string {
    return this.acceptor.info().slice(this.#firstName.length + 1);
  }

  async prepare(plan: LocalPlan): Promise<Change> {
    const commit = (): void => this.#serve(plan);
    if (this.listening) return { commit, undo: () => Promise.resolve() };
    plan.options.signal?.throwIfAborted();
    await this.acceptor.open();
    this.acceptor.suspend();
    this.#log.follow(this.acceptor);
    this.acceptor.state$.subscribe((state) => {
      if (state === 'closed') this.#context.onClosed();
    });
    return { commit, undo: () => this.close() };
  }

  retire(): Promise<DrainResult> {
    this.#plan.options.signal?.removeEventListener('abort', this.#onAbort);
    if (this.listening) this.acceptor.resume();
    return drainForSuccessor(this.acceptor, this.#context.timeout);
  }

  close(): Promise<DrainResult> {
    return this.acceptor.close({ timeout: this.#context.timeout });
  }

  force(): Promise<void> {
    for (const connection of [...this.acceptor.connections]) channelOf(connection).send(events.cutAtShutdown);
    return Promise.resolve();
  }

  #serve(plan: LocalPlan): void {
    const { entry, instance, options } = this.#plan;
    this.#plan = plan;
    if (!this.listening) return;
    // The old copy's `fini` may abort its own signal.
    options.signal?.removeEventListener('abort', this.#onAbort);
    plan.options.signal?.addEventListener('abort', this.#onAbort);
    if (instance !== plan.instance || !isDeepStrictEqual(entry.overrides, plan.entry.overrides)) {
      this.acceptor.update({
        ...Object.fromEntries(LIVE.map((key) => [key, plan.options[key]])),
        onError: plan.options.onError ?? this.#log.onError,
        timeouts: replacing(options.timeouts, plan.options.timeouts),
        queue: replacing(options.queue, plan.options.queue),
      });
    }
    if (plan.entry.suspended) this.acceptor.suspend();
    else this.acceptor.resume();
    this.#loan.take();
    if (plan.options.signal?.aborted) this.#onAbort();
  }

  readonly #onAbort = (): void => void this.acceptor.close();
}
