import { realpath } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { codeOf, OptionError, StateError } from '../base/errors.js';
import type { StatusSource } from '../handlers/status/sources.js';
import { abandoned } from '../workers/pool/wait-for-handlers.js';
import { hasAddress } from '../workers/processes/port-options.js';
import { askForAddress } from './ask-for-address.js';
import { fingerprint } from './load-service-module.js';
import { AcceptorLog } from './log/acceptor-log.js';
import { drainEntry } from './log/notable-events.js';
import { ServiceError } from './output.js';
import type { Change, PortContext } from './ports/port-server.js';
import { ServicePort } from './ports/service-port.js';
import { FailedTwice, ServiceInstance } from './service-instance.js';
import { planOf, workersPlanOf, type ServicePlan } from './service-plan.js';
import type { ServiceEntry } from './services-file.js';

interface ServicesOptions extends Pick<PortContext, 'timeout' | 'inspect' | 'log'> {
  /** The last port has closed without being asked to. */
  readonly onDeserted?: () => void;
}

/** What a change has started so far, and must undo if it fails. */
class Attempt {
  readonly plans: ServicePlan[] = [];
  readonly started = new Map<ServiceInstance, string>();
  /** New ports that an inspected instance has needed for its start. */
  readonly early = new Map<ServiceInstance, ServicePort>();
  readonly opened: ServicePort[] = [];
  readonly next = new Map<ServicePort, Promise<Change>>();
}

/** The running services. A change does all that can fail first, and only then touches them, in one tick. */
export class Services {
  /** Whether a service has failed to stop. */
  failed = false;
  ports: readonly ServicePort[] = [];
  readonly #options: ServicesOptions;
  /** With those that drain, and those that a change has only just opened. */
  readonly #unclosed = new Set<ServicePort>();
  readonly #retiring = new Map<ServiceInstance, Promise<void>>();
  /** Inherited descriptors. Once one is closed, its number may be any file's. */
  readonly #usedDescriptors = new Set<number | undefined>();
  readonly #stopping = new AbortController();

  constructor(options: ServicesOptions) {
    this.#options = options;
  }

  /** By name. They stay through the drain, when their numbers matter most. */
  status(): Map<string, StatusSource> {
    return new Map(this.ports.map((port) => [port.plan.entry.name, port.status]));
  }

  /** Makes these the running services, or throws and changes nothing. One call at a time. */
  async apply(entries: readonly ServiceEntry[]): Promise<void> {
    const attempt = new Attempt();
    let changes;
    try {
      await this.#prepare(entries, attempt);
      for (const plan of attempt.plans) {
        const change = this.#preparePort(plan, attempt);
        // The workers of all services start side by side. A failure among them is thrown below.
        if (plan.instance) await change;
        else change.catch(() => undefined);
      }
      changes = await Promise.all(attempt.next.values());
      this.#mustRun();
    } catch (error) {
      await Promise.allSettled(Array.from(attempt.next.values(), async (change) => (await change).undo()));
      for (const port of attempt.opened) this.#unclosed.delete(port);
      for (const [instance, name] of attempt.started) this.#retire(instance, name);
      throw error;
    }
    this.#commit([...attempt.next.keys()], changes);
  }

  /** Starts and stops the modules, and binds nothing. */
  async check(entries: readonly ServiceEntry[]): Promise<ServicePlan[]> {
    const attempt = new Attempt();
    try {
      await this.#prepare(entries, attempt);
      return attempt.plans;
    } finally {
      for (const [instance, name] of attempt.started) this.#retire(instance, name);
    }
  }

  /** The drain will follow. No change goes through from here on. */
  expectDrain(): void {
    this.#stopping.abort();
  }

  /** Closes every port, and resolves to the number of connections and handlers that were cut. */
  async drain(): Promise<number> {
    this.expectDrain();
    const cuts = [...this.#unclosed].map((port) => this.#close(port));
    for (const { plan } of this.ports) if (plan.instance) this.#retire(plan.instance, plan.entry.name);
    const total = (await Promise.all(cuts)).reduce((sum, cut) => sum + cut, 0);
    for (const instance of this.#retiring.keys()) instance.stopWaiting();
    return total;
  }

  /** Resets what a drain has left. An exit alone would send FIN, and a cut reply would look whole. */
  async force(): Promise<void> {
    await Promise.all(Array.from(this.#unclosed, (port) => port.force()));
  }

  /** Waits for every `fini` that is due. */
  async retired(): Promise<void> {
    await Promise.all(this.#retiring.values());
  }

  #mustRun(): void {
    if (this.#stopping.signal.aborted) throw new StateError('A drain has begun.');
  }

  async #prepare(entries: readonly ServiceEntry[], attempt: Attempt): Promise<void> {
    const { plans } = attempt;
    for (const entry of entries) {
      try {
        this.#mustRun();
        const plan = await (entry.workers
          ? this.#planWorkers(entry)
          : this.#planLocal(entry, entries, attempt));
        const rival = plan.options.port !== 0 && plans.find(({ address }) => address === plan.address);
        if (rival) throw new OptionError('address', plan.address, `${rival.entry.name} has it; use another`);
        plans.push(plan);
      } catch (error) {
        if (error instanceof FailedTwice) this.failed = true;
        throw new ServiceError(entry.name, error);
      }
    }
  }

  async #planLocal(
    entry: ServiceEntry,
    entries: readonly ServiceEntry[],
    { plans, started, early }: Attempt,
  ): Promise<ServicePlan> {
    const isGone = ({ entry, instance }: ServicePlan): boolean =>
      !entries.some(({ name }) => name === entry.name) && !plans.some((plan) => plan.instance === instance);
    const identity = { code: await fingerprint(entry.module), args: entry.args };
    const running = this.ports.map(({ plan }) => plan);
    const same = running.filter(({ instance }) => isDeepStrictEqual(instance?.identity, identity));
    // The same code and arguments under a new name are a rename, which needs no `init`.
    let instance = (same.find((plan) => plan.entry.name === entry.name) ?? same.find(isGone))?.instance;
    if (!instance) {
      const { onError } = new AcceptorLog(this.#options.log, () => entry.name);
      // The viewer finds shared actors under their acceptor, which must therefore be there before they start.
      const actorOf = (fresh: ServiceInstance) => {
        if (!(this.#options.inspect ?? fresh.options.inspect)) return undefined;
        const plan = planOf(entry, fresh);
        let port = this.ports.find((port) => port.listening && port.suits(plan));
        if (!port) early.set(fresh, (port = this.#makePort(plan)));
        return port.localServerFor(plan).acceptor.inspectedActor;
      };
      instance = await ServiceInstance.start({ module: entry.module, identity, onError, actorOf });
      started.set(instance, entry.name);
    }
    return planOf(entry, instance);
  }

  async #planWorkers(entry: ServiceEntry): Promise<ServicePlan> {
    // For its error, which names the mend.
    await fingerprint(entry.module);
    const module = await realpath(entry.module);
    if (hasAddress(entry.overrides)) return workersPlanOf(entry, module, {});
    return workersPlanOf(entry, module, await askForAddress({ ...entry, module }, this.#stopping.signal));
  }

  #preparePort(plan: ServicePlan, { early, opened, next }: Attempt): Promise<Change> {
    this.#mustRun();
    const { host, port: number } = plan.options;
    const free = this.ports.filter((port) => port.listening && !next.has(port));
    const kept = free.find((port) => port.suits(plan));
    const port = kept ?? this.#claim((plan.instance && early.get(plan.instance)) ?? this.#makePort(plan));
    if (!kept) opened.push(port);
    const change = port.prepare(plan).catch((error: unknown) => {
      const ours = !kept && codeOf(error) === 'EADDRINUSE' && free.some((other) => other.number === number);
      const mend = `port ${String(number)} is open here on another host; remove it in one reload, and add it in the next`;
      throw new ServiceError(plan.entry.name, ours ? new OptionError('host', host, mend) : error);
    });
    next.set(port, change);
    return change;
  }

  #makePort(plan: ServicePlan): ServicePort {
    const port: ServicePort = new ServicePort(plan, {
      ...this.#options,
      onFailedStop: () => (this.failed = true),
      onClosed: () => this.#onClosed(port),
    });
    return port;
  }

  /** For a new port that is about to bind. */
  #claim(port: ServicePort): ServicePort {
    const { entry } = port.plan;
    const { fd } = port.plan.options;
    if (this.#usedDescriptors.has(fd)) {
      const mend = 'this process has had that socket open, and cannot open it again; restart the process';
      throw new ServiceError(entry.name, new OptionError('fd', entry.fdName ?? fd, mend));
    }
    if (fd !== undefined) this.#usedDescriptors.add(fd);
    this.#unclosed.add(port);
    return port;
  }

  #onClosed(port: ServicePort): void {
    if (port.listening || this.#stopping.signal.aborted || !this.ports.includes(port)) return;
    const service = port.plan.entry.name;
    const entry = { level: 'error', event: 'closed.unasked', service } as const;
    this.#options.log.complain(`${service}: its acceptor has closed by itself.`, entry);
    if (!this.ports.some(({ listening }) => listening)) this.#options.onDeserted?.();
  }

  #commit(ports: ServicePort[], changes: readonly Change[]): void {
    const before = this.ports.map((port) => ({ port, plan: port.plan }));
    this.ports = ports;
    for (const change of changes) change.commit();
    const wanted = new Set(this.ports.map(({ plan }) => plan.instance));
    for (const { port, plan } of before) {
      const closing = ports.includes(port) ? undefined : this.#close(port);
      const { instance, entry } = plan;
      if (!instance || wanted.has(instance)) continue;
      // An acceptor that has given its port to workers still starts handlers, for those who were in a handshake.
      this.#retire(instance, entry.name, port.plan.instance ? undefined : port.handedOver);
      void closing?.then(() => instance.stopWaiting());
    }
  }

  async #close(port: ServicePort): Promise<number> {
    const { finished, cut } = await port.close();
    if (this.#unclosed.delete(port) && port.served) {
      const service = port.plan.entry.name;
      const line = `${service} closed: ${finished} finished, ${cut} cut`;
      this.#options.log.say(line, drainEntry('closed', service, { finished, cut }));
    }
    return cut;
  }

  #retire(instance: ServiceInstance, service: string, after?: Promise<unknown>): void {
    const { log, timeout } = this.#options;
    const complain = (event: string, { message }: Error): void =>
      log.complain(message, { level: 'error', event, service });
    const done = (after ? after.then(() => instance.retire(0)) : instance.retire(timeout))
      .catch((error: unknown) => {
        this.failed = true;
        complain('fini.failed', new ServiceError(service, error));
      })
      .finally(() => {
        this.#retiring.delete(instance);
        if (instance.working > 0) complain('abandoned', abandoned(instance.working, service));
      });
    this.#retiring.set(instance, done);
  }
}
