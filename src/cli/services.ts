import { isDeepStrictEqual } from 'node:util';
import { acceptorDelays } from '../../machines/acceptor.js';
import { events } from '../core/connection/machine-events.js';
import { channelOf } from '../core/connection/handler-channel.js';
import { codeOf, OptionError, StateError } from '../base/errors.js';
import type { Inspect } from '../core/connection/connection-options.js';
import { abandoned } from '../workers/pool/wait-for-handlers.js';
import { FailedTwice, ServiceInstance } from './service-instance.js';
import { complain, say, ServiceError } from './output.js';
import { planOf, type ServicePlan } from './service-plan.js';
import { fingerprint } from './load-service-module.js';
import { ServicePort } from './service-port.js';
import type { ServiceEntry } from './services-file.js';

export interface ServicesOptions {
  /** How long a drain may take, in milliseconds. */
  readonly timeout: number | undefined;
  readonly inspect: Inspect | undefined;
  /** The last port has closed without being asked to. */
  readonly onDeserted?: () => void;
}

/** What a change has started so far, and must undo if it fails. */
interface Attempt {
  readonly plans: ServicePlan[];
  readonly started: Map<ServiceInstance, string>;
  readonly opened: ServicePort[];
  readonly next: Map<ServicePort, ServicePlan>;
}

const newAttempt = (): Attempt => ({ plans: [], started: new Map(), opened: [], next: new Map() });

/** The running services. A change does all that can fail first, and only then touches them, in one tick. */
export class Services {
  /** Whether a service has failed to stop. */
  failed = false;
  readonly #options: ServicesOptions;
  #ports: ServicePort[] = [];
  /** With those that drain, and those that a change has only just opened. */
  readonly #unclosed = new Set<ServicePort>();
  readonly #retiring = new Map<ServiceInstance, Promise<void>>();
  #stopping = false;

  constructor(options: ServicesOptions) {
    this.#options = options;
  }

  info(): string[] {
    return this.#ports.map((port) => port.info());
  }

  /** Makes these the running services, or throws and changes nothing. One call at a time. */
  async apply(entries: readonly ServiceEntry[]): Promise<void> {
    const attempt = newAttempt();
    try {
      await this.#prepare(entries, attempt);
      for (const plan of attempt.plans) attempt.next.set(await this.#portFor(plan, attempt), plan);
      this.#mustRun();
    } catch (error) {
      await Promise.all(attempt.opened.map((port) => this.#close(port)));
      for (const [instance, name] of attempt.started) this.#retire(instance, name);
      throw error;
    }
    this.#commit(attempt.next);
  }

  /** Starts and stops the modules, and binds nothing. */
  async check(entries: readonly ServiceEntry[]): Promise<ServicePlan[]> {
    const attempt = newAttempt();
    try {
      await this.#prepare(entries, attempt);
      return attempt.plans;
    } finally {
      for (const [instance, name] of attempt.started) this.#retire(instance, name);
    }
  }

  /** Closes every port, and resolves to the number of connections and handlers that were cut. */
  async drain(): Promise<number> {
    this.#stopping = true;
    const cuts = [...this.#unclosed].map((port) => this.#close(port));
    this.#commit(new Map());
    const total = (await Promise.all(cuts)).reduce((sum, cut) => sum + cut, 0);
    for (const instance of this.#retiring.keys()) instance.stopWaiting();
    return total;
  }

  /** Resets what a drain has left. An exit alone would send FIN, and a cut reply would look whole. */
  force(): void {
    for (const { acceptor } of this.#unclosed) {
      for (const connection of [...acceptor.connections]) channelOf(connection).send(events.cutAtShutdown);
    }
  }

  /** Waits for every `fini` that is due. */
  async retired(): Promise<void> {
    await Promise.all(this.#retiring.values());
  }

  #mustRun(): void {
    if (this.#stopping) throw new StateError('A drain has begun.');
  }

  async #prepare(entries: readonly ServiceEntry[], { plans, started }: Attempt): Promise<void> {
    const running = this.#ports.map(({ plan }) => plan);
    const isGone = ({ entry, instance }: ServicePlan): boolean =>
      !entries.some(({ name }) => name === entry.name) && !plans.some((plan) => plan.instance === instance);

    for (const entry of entries) {
      try {
        this.#mustRun();
        const identity = { code: await fingerprint(entry.module), args: entry.args };
        const same = running.filter(({ instance }) => isDeepStrictEqual(instance.identity, identity));
        // The same code and arguments under a new name are a rename, which needs no `init`.
        let instance = (same.find((plan) => plan.entry.name === entry.name) ?? same.find(isGone))?.instance;
        if (!instance) started.set((instance = await ServiceInstance.start(entry, identity)), entry.name);

        const plan = planOf(entry, instance);
        const rival = plan.options.port !== 0 && plans.find(({ address }) => address === plan.address);
        if (rival) throw new OptionError('address', plan.address, `${rival.entry.name} has it; use another`);
        plans.push(plan);
      } catch (error) {
        if (error instanceof FailedTwice) this.failed = true;
        throw new ServiceError(entry.name, error);
      }
    }
  }

  async #portFor(plan: ServicePlan, { opened, next }: Attempt): Promise<ServicePort> {
    this.#mustRun();
    const open = this.#ports.filter(({ listening }) => listening);
    const kept = open.find((port) => port.suits(plan) && !next.has(port));
    if (kept) return kept;

    const port = new ServicePort(plan, this.#options.inspect);
    opened.push(port);
    this.#unclosed.add(port);
    await port.open().catch((error: unknown) => {
      const { host, port: number } = plan.options;
      const ours =
        codeOf(error) === 'EADDRINUSE' &&
        open.some((other) => !next.has(other) && other.acceptor.address().port === number);
      const mend = `port ${String(number)} is open here on another host; remove it in one reload, and add it in the next`;
      throw new ServiceError(plan.entry.name, ours ? new OptionError('host', host, mend) : error);
    });
    port.acceptor.state$.subscribe((state) => {
      if (state !== 'closed' || this.#stopping || !this.#ports.includes(port)) return;
      complain(`${port.plan.entry.name}: its acceptor has closed by itself.`);
      if (!this.#ports.some(({ listening }) => listening)) this.#options.onDeserted?.();
    });
    return port;
  }

  #commit(next: ReadonlyMap<ServicePort, ServicePlan>): void {
    const before = this.#ports.map((port) => ({ port, plan: port.plan }));
    const wanted = new Set([...next.values()].map(({ instance }) => instance));
    this.#ports = [...next.keys()];
    for (const [port, plan] of next) {
      const stuck = port.serve(plan).join(', ');
      if (stuck) complain(`${plan.entry.name}: ${stuck} cannot change while ${plan.address} stays open.`);
    }
    for (const { port, plan } of before) {
      const closing = next.has(port) ? undefined : this.#close(port);
      if (wanted.has(plan.instance)) continue;
      this.#retire(plan.instance, plan.entry.name);
      void closing?.then(() => plan.instance.stopWaiting());
    }
  }

  async #close(port: ServicePort): Promise<number> {
    const { finished, cut } = await port.acceptor.close({ timeout: this.#options.timeout });
    if (this.#unclosed.delete(port) && port.served) {
      say(`${port.plan.entry.name} closed: ${finished} finished, ${cut} cut`);
    }
    return cut;
  }

  #retire(instance: ServiceInstance, name: string): void {
    const done = instance
      .retire(this.#options.timeout ?? acceptorDelays.drain)
      .catch((error: unknown) => {
        this.failed = true;
        complain(new ServiceError(name, error).message);
      })
      .finally(() => {
        this.#retiring.delete(instance);
        if (instance.working > 0) complain(abandoned(instance.working, name).message);
      });
    this.#retiring.set(instance, done);
  }
}
