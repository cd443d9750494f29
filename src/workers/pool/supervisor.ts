import { StateError } from '../../base/errors.js';
import type { WorkerCounts } from '../../handlers/status/sources.js';
import { watchForBlocks } from './block-watch.js';
import type { PoolWorker } from './pool-worker.js';

/** The wait before a dead worker is replaced doubles from the first to the last, in milliseconds. */
const FIRST_BACK_OFF = 100;
const LAST_BACK_OFF = 10_000;
/** A worker that has served for so many milliseconds wipes out the failures before it. */
const STEADY = 10_000;

/** The slot of one worker, and of those that follow it. */
export interface WorkerSlot<M> {
  worker: M | undefined;
  /** The last one that served here, also when it has died. */
  latest: M | undefined;
  failures: number;
  timer: NodeJS.Timeout | undefined;
  /** Starts on one slot take turns. */
  turn: Promise<unknown>;
}

/** What happens to the workers that take clients. */
export type PoolEvent<M> =
  | { readonly type: 'worker.started' | 'worker.blocked' | 'worker.unblocked'; readonly worker: M }
  | { readonly type: 'worker.died'; readonly worker: M; readonly error: unknown }
  | { readonly type: 'worker.replaced'; readonly worker: M; readonly previous: M };

/** Keeps a number of workers running. */
export class Supervisor<M extends PoolWorker> {
  readonly slots: readonly WorkerSlot<M>[];
  readonly #alive = new Set<M>();
  readonly #starting = new Set<M>();
  readonly #spawn: () => M;
  readonly #report: (error: unknown) => void;
  readonly #tell: (event: PoolEvent<M>) => void;
  #stopWatching: (() => void) | undefined;
  #died = 0;
  #stopped = false;

  constructor(
    size: number,
    spawn: () => M,
    report: (error: unknown) => void,
    tell: (event: PoolEvent<M>) => void = () => undefined,
  ) {
    this.#tell = tell;
    this.#spawn = spawn;
    this.#report = report;
    this.slots = Array.from({ length: size }, () => ({
      worker: undefined,
      latest: undefined,
      failures: 0,
      timer: undefined,
      turn: Promise.resolve(),
    }));
  }

  /** The workers that take clients. */
  get serving(): M[] {
    return this.slots.map(({ worker }) => worker).filter((worker) => worker !== undefined);
  }

  get counts(): WorkerCounts {
    const { serving } = this;
    const blocked = serving.filter((worker) => worker.blocked).length;
    return { size: this.slots.length, running: serving.length, blocked, died: this.#died };
  }

  /** Every worker that has not ended, those that start or retire included. */
  get alive(): M[] {
    return [...this.#alive];
  }

  /** If one worker fails to start, none is left running. */
  async start(dismiss: (worker: M) => void): Promise<void> {
    this.#stopWatching = watchForBlocks(() => this.serving, this.#report, this.#tell);
    try {
      await Promise.all(this.slots.map((slot) => this.renew(slot)));
    } catch (error) {
      await this.stop(dismiss);
      throw error;
    }
  }

  /** Gives a slot to a new worker once that is ready. Resolves to the one it displaced, which is still running. */
  renew(slot: WorkerSlot<M>): Promise<M | undefined> {
    return this.#inTurn(slot, () => this.#launch(slot));
  }

  /** Replaces nobody from now on, and resolves when every worker has ended. */
  async stop(dismiss: (worker: M) => void): Promise<void> {
    this.#stopped = true;
    this.#stopWatching?.();
    for (const slot of this.slots) {
      clearTimeout(slot.timer);
      slot.worker = undefined;
    }
    for (const worker of this.#alive) {
      if (this.#starting.has(worker)) worker.kill();
      else dismiss(worker);
    }
    await Promise.all(Array.from(this.#alive, ({ gone }) => gone));
  }

  #inTurn<T>(slot: WorkerSlot<M>, work: () => Promise<T>): Promise<T> {
    const result = slot.turn.then(work);
    slot.turn = result.catch(() => undefined);
    return result;
  }

  async #launch(slot: WorkerSlot<M>): Promise<M | undefined> {
    this.#mustRun();
    const worker = this.#spawn();
    this.#alive.add(worker);
    this.#starting.add(worker);
    void worker.gone.then(() => this.#alive.delete(worker));
    try {
      await worker.started();
    } catch (error) {
      await worker.gone;
      this.#mustRun();
      throw error;
    } finally {
      this.#starting.delete(worker);
    }
    this.#mustRun();

    const { worker: displaced, latest: previous } = slot;
    const since = performance.now();
    slot.worker = slot.latest = worker;
    void worker.gone.then((error) => {
      const served = slot.worker === worker;
      if (!served && !worker.died) return;
      if (served) slot.worker = undefined;
      if (served && performance.now() - since >= STEADY) slot.failures = 0;
      this.#died++;
      this.#tell({ type: 'worker.died', worker, error });
      if (served && !this.#stopped) this.#backOff(slot, error);
      else this.#report(error);
    });
    this.#tell({ type: 'worker.started', worker });
    if (previous) this.#tell({ type: 'worker.replaced', worker, previous });
    return displaced;
  }

  #backOff(slot: WorkerSlot<M>, error: unknown): void {
    if (this.#stopped) return;
    const refill = async (): Promise<void> => {
      try {
        if (!slot.worker) await this.#launch(slot);
      } catch (again) {
        this.#backOff(slot, again);
      }
    };
    const delay = Math.min(FIRST_BACK_OFF * 2 ** slot.failures++, LAST_BACK_OFF);
    clearTimeout(slot.timer);
    slot.timer = setTimeout(() => void this.#inTurn(slot, refill), delay);
    this.#report(error);
  }

  #mustRun(): void {
    if (this.#stopped) throw new StateError('The workers were stopped while one was starting.');
  }
}
