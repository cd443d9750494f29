import { OptionError, StateError } from '../../base/errors.js';
import type { DrainResult } from '../../core/acceptor/acceptor.js';
import type { AcceptorOptions } from '../../core/acceptor/acceptor-options.js';
import { sumOfDrains } from '../../core/acceptor/drain.js';
import type { StatusSource } from '../../handlers/status/sources.js';
import { hostAndPort } from '../../transport/transport.js';
import { PORT_OPTIONS } from '../../workers/processes/port-options.js';
import { drainEntry } from '../log/notable-events.js';
import type { LocalPlan, ServicePlan } from '../service-plan.js';
import { isFixedInAcceptor, LocalServer } from './local-server.js';
import type { Change, PortContext, PortServer } from './port-server.js';
import { SharedListener } from './shared-listener.js';

type Key = keyof AcceptorOptions;

/** A server, and the plan with which it opened. It is given plans of that kind alone. */
interface Serving {
  readonly server: PortServer<ServicePlan>;
  readonly first: ServicePlan;
}

/** A listener that stays open while the service behind it changes, and the processes that serve it. */
export class ServicePort {
  plan: ServicePlan;
  /** Whether a change that opened it went through. */
  served = false;
  /** Resolves when the server that last gave the port to another has drained. */
  handedOver = Promise.resolve();
  readonly #context: PortContext;
  readonly #listener = new SharedListener();
  /** With one that a change has only just opened, and those that drain. */
  readonly #unclosed = new Set<PortServer<ServicePlan>>();
  readonly #first: ServicePlan;
  #serving: Serving | undefined;
  /** Made before the change that will open it. */
  readonly #early = new WeakMap<LocalPlan['instance'], LocalServer>();
  #closing = false;

  constructor(plan: ServicePlan, context: PortContext) {
    this.#first = this.plan = plan;
    this.#context = context;
  }

  get listening(): boolean {
    return this.#serving?.server.listening ?? false;
  }

  get status(): StatusSource {
    return this.#serving?.server.status ?? { state: 'opening' };
  }

  /** The number of the port that it was given. */
  get number(): number | undefined {
    return this.#serving?.server.address().port;
  }

  /** Where it listens, such as `127.0.0.1:7000`. */
  get address(): string {
    const { address = '', port = 0 } = this.#serving?.server.address() ?? {};
    return port === 0 ? this.plan.address : hostAndPort(address, port);
  }

  /** Its server's `info()`, under the name of the service that has the port now. */
  info(): string {
    return `${this.plan.entry.name} ${this.#serving?.server.info() ?? ''}`;
  }

  /** Whether a plan asks for this listener. Port 0 means the port that the same service has now. */
  suits({ entry, instance, options, address }: ServicePlan): boolean {
    const now = this.plan;
    if (options.port === undefined) return address === now.address;
    const hostOf = (place: string): string => place.slice(0, place.lastIndexOf(':'));
    if (hostOf(address) !== hostOf(now.address)) return false;
    if (options.port !== 0) return options.port === this.number;
    return (
      now.options.port === 0 && (entry.name === now.entry.name || (!!instance && instance === now.instance))
    );
  }

  /** What will serve a plan in this process. It binds nothing. */
  localServerFor(plan: LocalPlan): LocalServer {
    if (this.#serving?.server instanceof LocalServer) return this.#serving.server;
    const server =
      this.#early.get(plan.instance) ?? new LocalServer(plan, this.#listener.lend(), this.#context);
    this.#early.set(plan.instance, server);
    return server;
  }

  /** Binds and starts workers as the plan needs, but serves nobody anew, because the rest of a reload may still fail. */
  async prepare(plan: ServicePlan): Promise<Change> {
    const before = this.#serving;
    const stays = before && !before.first.instance === !plan.instance;
    const serving = stays ? before : { server: await this.#newServer(plan), first: plan };
    const { server } = serving;
    this.#unclosed.add(server);
    const forget = (): boolean => !stays && this.#unclosed.delete(server);
    const change = await server.prepare(plan).catch((error: unknown) => {
      forget();
      throw error;
    });
    return {
      undo: () => change.undo().then(forget),
      commit: () => {
        this.plan = plan;
        this.#serving = serving;
        this.served = true;
        change.commit();
        if (before && !stays) {
          this.handedOver = this.#retire(before.server);
          // The last one has closed by itself meanwhile, and the port with it.
          if (!this.#listener.info) void server.close();
        }
        this.#warnOfFixedOptions(serving.first, plan);
      },
    };
  }

  async close(): Promise<DrainResult> {
    this.#closing = true;
    return sumOfDrains(await Promise.all(Array.from(this.#unclosed, (server) => server.close())));
  }

  async force(): Promise<void> {
    await Promise.all(Array.from(this.#unclosed, (server) => server.force()));
  }

  async #newServer(plan: ServicePlan): Promise<PortServer<ServicePlan>> {
    if (this.#serving && (!this.#listener.info || plan.options.network)) {
      const mend = `a port with a network of its own cannot pass to or from workers while it is open; remove ${this.address} in one reload, and add it in the next`;
      throw new OptionError('workers', plan.entry.workers, mend);
    }
    if (this.#serving && this.plan.entry.suspended && plan.entry.suspended) {
      const mend =
        'clients who wait cannot pass to or from workers; end the suspension in the same reload, or before it';
      throw new OptionError('workers', plan.entry.workers, mend);
    }
    if (plan.instance) return this.localServerFor(plan);
    // Only now, so that a file without workers loads nothing of node:cluster.
    const { ClusterServer } = await import('./cluster-server.js');
    if (this.#closing) throw new StateError('A drain has begun.');
    return new ClusterServer(plan, this.#listener.lend(), this.#context);
  }

  async #retire(server: PortServer<ServicePlan>): Promise<void> {
    const result = await server.retire();
    this.#unclosed.delete(server);
    this.#context.log.record(drainEntry('retired', this.plan.entry.name, result));
  }

  #warnOfFixedOptions(serversFirst: ServicePlan, { entry, instance, options, address }: ServicePlan): void {
    const isFixed = (key: Key): boolean =>
      isFixedInAcceptor(key) && (!!instance || PORT_OPTIONS.includes(key));
    const opener = (key: Key): ServicePlan => (PORT_OPTIONS.includes(key) ? this.#first : serversFirst);
    const keys = Object.keys({ ...this.#first.options, ...serversFirst.options, ...options }) as Key[];
    const stuck = keys.filter((key) => isFixed(key) && opener(key).options[key] !== options[key]).join(', ');
    if (!stuck || !this.listening) return;
    this.#context.log.complain(`${entry.name}: ${stuck} cannot change while ${address} stays open.`, {
      level: 'warn',
      event: 'option.unchanged',
      service: entry.name,
    });
  }
}
