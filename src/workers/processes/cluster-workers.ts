import { randomUUID } from 'node:crypto';
import { acceptorDelays } from '../../../machines/acceptor.js';
import { StateError } from '../../base/errors.js';
import type { DrainResult } from '../../core/acceptor/acceptor.js';
import { sumOfDrains } from '../../core/acceptor/drain.js';
import type { WorkerCounts } from '../../handlers/status/sources.js';
import type { PoolSettings } from '../pool/pool-options.js';
import { Supervisor, type PoolEvent, type WorkerSlot } from '../pool/supervisor.js';
import { WorkerError } from '../pool/worker-error.js';
import type { ClusterUpdate } from './cluster.js';
import type { Assignment, Order } from './messages.js';
import type { Overrides } from './overrides.js';
import type { WorkerProcess } from './worker-process.js';

/** What a restart can change. */
export interface Release extends Pick<Assignment, 'url' | 'args' | 'name' | 'servedOn'> {
  readonly pool: PoolSettings;
  readonly size: number;
  readonly overrides: Overrides;
  /** Milliseconds for the drain of a worker that has had SIGTERM. Default 10,000. */
  readonly replaceTimeout?: number;
}

/** What the workers need of their cluster. */
export interface WorkersOwner {
  spawn(release: Release, tickets: Assignment['tickets']): WorkerProcess;
  report(error: unknown): void;
  tell(event: PoolEvent<WorkerProcess>): void;
}

/** Workers that are ready, and get no client yet. */
export interface StagedRelease {
  /** Gives them the clients at once. Resolves when the workers before them have drained. */
  commit(timeout: number): Promise<DrainResult>;
  dismiss(): Promise<void>;
}

/** The workers of one release. */
interface Generation {
  readonly release: Release;
  readonly supervisor: Supervisor<WorkerProcess>;
}

function dismiss(worker: WorkerProcess): void {
  void worker.drain(acceptorDelays.drain, false);
}

/** The processes of a cluster. One generation serves, while the next may be starting or the last one draining. */
export class ClusterWorkers {
  readonly #owner: WorkersOwner;
  readonly #generations = new Set<Generation>();
  readonly #beingReplaced = new WeakSet<WorkerProcess>();
  #current: Generation;
  #tickets = { cluster: randomUUID(), restart: randomUUID() };
  /** In all generations. */
  #died = 0;
  #frozen = false;

  constructor(release: Release, owner: WorkersOwner) {
    this.#owner = owner;
    this.#current = this.#generationOf(release);
  }

  get release(): Release {
    return this.#current.release;
  }

  get serving(): WorkerProcess[] {
    return this.#current.supervisor.serving;
  }

  get counts(): WorkerCounts {
    return { ...this.#current.supervisor.counts, died: this.#died };
  }

  start({ supervisor } = this.#current): Promise<void> {
    return supervisor.start(dismiss);
  }

  /** Reaches those that start or drain as well. */
  order(order: Order): void {
    for (const { supervisor } of this.#generations)
      for (const worker of supervisor.alive) worker.order(order);
  }

  update(changes: ClusterUpdate): void {
    for (const { release } of this.#generations) release.overrides.update(changes);
    this.order(['update', changes]);
  }

  /** Replaces one worker, if it still serves, and once however often it is asked. */
  async replace(old: WorkerProcess): Promise<void> {
    const slot = this.#current.supervisor.slots.find(({ worker }) => worker === old);
    const generation = this.#current;
    if (!slot || this.#beingReplaced.has(old)) return;
    this.#beingReplaced.add(old);
    try {
      await this.#renew(slot, generation.release.replaceTimeout ?? acceptorDelays.drain);
    } catch (error) {
      this.#beingReplaced.delete(old);
      if (!this.#frozen && generation === this.#current) this.#owner.report(error);
    }
  }

  async replaceOneByOne(timeout: number): Promise<DrainResult> {
    this.#tickets = { ...this.#tickets, restart: randomUUID() };
    const results = [];
    for (const slot of this.#current.supervisor.slots) results.push(await this.#renew(slot, timeout));
    return sumOfDrains(results);
  }

  /** Touches no worker until all of the new release are ready. */
  async stage(release: Release): Promise<StagedRelease> {
    this.#mustRun();
    this.#tickets = { ...this.#tickets, restart: randomUUID() };
    const next = this.#generationOf(release);
    const dismissAll = async (): Promise<void> => {
      await next.supervisor.stop(dismiss);
      this.#generations.delete(next);
    };
    try {
      await this.start(next);
      if (next.supervisor.counts.died > 0)
        throw new WorkerError(
          'ERR_WORKER_DIED',
          `A process of ${release.url} died while the others were starting.`,
        );
    } catch (error) {
      await dismissAll();
      throw error;
    }
    return { commit: (timeout) => this.#commit(next, timeout), dismiss: dismissAll };
  }

  async #commit(next: Generation, timeout: number): Promise<DrainResult> {
    this.#mustRun();
    const old = this.#current;
    this.#current = next;
    const predecessors = old.supervisor.serving;
    const drains: Promise<DrainResult>[] = [];
    void old.supervisor
      .stop((worker) => drains.push(worker.retire(timeout)))
      .then(() => this.#generations.delete(old));
    for (const [index, worker] of this.serving.entries()) {
      const previous = predecessors[index];
      this.#owner.tell({ type: 'worker.started', worker });
      if (previous) this.#owner.tell({ type: 'worker.replaced', worker, previous });
    }
    return sumOfDrains(await Promise.all(drains));
  }

  /** No restart goes on from here. */
  freeze(): void {
    this.#frozen = true;
  }

  /** Resolves when every process has ended. */
  async stop(drain: (worker: WorkerProcess) => void): Promise<void> {
    await Promise.all(Array.from(this.#generations, ({ supervisor }) => supervisor.stop(drain)));
  }

  #generationOf(release: Release): Generation {
    const supervisor = new Supervisor(
      release.size,
      () => this.#owner.spawn(release, this.#tickets),
      (error) => this.#owner.report(error),
      (event) => {
        if (event.type === 'worker.died') this.#died++;
        // Those of a release that may yet fail are announced when it takes over.
        if (event.type !== 'worker.started' || generation === this.#current) this.#owner.tell(event);
      },
    );
    const generation: Generation = { release, supervisor };
    this.#generations.add(generation);
    return generation;
  }

  async #renew(slot: WorkerSlot<WorkerProcess>, timeout: number): Promise<DrainResult> {
    this.#mustRun();
    const old = await this.#current.supervisor.renew(slot);
    return old ? old.retire(timeout) : { finished: 0, cut: 0 };
  }

  #mustRun(): void {
    if (this.#frozen) throw new StateError('The cluster has been closed, so it cannot restart.');
  }
}
