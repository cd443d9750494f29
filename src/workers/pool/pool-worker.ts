import { LONGEST_DELAY } from '../../base/clock.js';
import { deferred } from '../../base/deferred.js';
import { unpackError, type PackedError } from './packed-error.js';
import type { PoolSettings } from './pool-options.js';
import { timeForHandlers } from './wait-for-handlers.js';
import { WorkerError } from './worker-error.js';

/** A worker that takes more milliseconds than this to answer a ping is passed over for another. */
export const PING_TIMEOUT = 50;

/** A worker that has not answered for so many milliseconds counts as blocked. */
const BLOCKED_AFTER = 1000;

/** What every kind of worker says about itself. */
export type WorkerStatus =
  readonly ['ready' | 'pong'] | readonly ['failedToStart' | 'report', error: PackedError];

/** One worker of a pool, a thread or a process, as its parent sees it. */
export abstract class PoolWorker {
  readonly #ready = deferred();
  readonly #gone = deferred<WorkerError>();
  /** Resolves, once it has ended, to the error to report if nobody had asked for that. */
  readonly gone = this.#gone.promise;
  /** Whether it has ended in another way than it was told to. A kill at `stopTimeout` has a report of its own. */
  died = false;
  /** Clients that wait for its answer to a ping. Each removes itself. */
  readonly pingWaiters = new Set<() => void>();
  /** Takes a fault that belongs to no connection. */
  protected readonly report: (error: unknown) => void;
  readonly #settings: PoolSettings;
  #pingedAt = Infinity;
  /** Milliseconds without an answer, as `checkPulse` counts them. */
  #silence = 0;
  #killedFor: WorkerError | undefined;
  #killTimer: NodeJS.Timeout | undefined;
  #killAt = Infinity;
  #overdue = false;
  #ended = false;

  constructor(settings: PoolSettings, report: (error: unknown) => void) {
    this.report = report;
    this.#settings = settings;
  }

  /** How many connections it has. */
  abstract readonly load: number;
  abstract kill(): void;
  /** Answered by `pong` as soon as its event loop turns. */
  protected abstract ping(): void;

  /**
   * Resolves once it is ready, and rejects if it ends first or takes too long. The time starts here, because a
   * constructor that throws would leave its timer behind.
   */
  async started(): Promise<void> {
    const { startTimeout } = this.#settings;
    const late = (): void => {
      const message = `A worker did not start within ${startTimeout} ms (startTimeout).`;
      this.#failedToStart(new WorkerError('ERR_WORKER_START_TIMEOUT', message));
    };
    const timer = setTimeout(late, Math.min(startTimeout, LONGEST_DELAY));
    try {
      await this.#ready.promise;
    } finally {
      clearTimeout(timer);
    }
  }

  protected get becomesReady(): Promise<boolean> {
    return this.#ready.promise.then(
      () => true,
      () => false,
    );
  }

  get slow(): boolean {
    return performance.now() - this.#pingedAt > PING_TIMEOUT;
  }

  get blocked(): boolean {
    return this.#silence >= BLOCKED_AFTER;
  }

  /**
   * Called every `interval` milliseconds. It counts calls and reads no clock, so that time in which this thread was
   * itself held up is not charged to the worker.
   */
  checkPulse(interval: number): void {
    if (this.#pingedAt === Infinity) this.#pingOnce();
    else this.#silence += interval;
    const { blockTimeout } = this.#settings;
    if (this.#silence < blockTimeout || this.#killedFor) return;
    const message = `A worker was blocked for ${blockTimeout} ms (blockTimeout), and was killed.`;
    this.#killedFor = new WorkerError('ERR_WORKER_BLOCKED', message);
    this.kill();
  }

  /** Calls back once the worker has shown that it is running. One ping serves all who wait. */
  whenResponsive(waiter: () => void): void {
    this.pingWaiters.add(waiter);
    this.#pingOnce();
  }

  /** Takes a message that every kind of worker sends, and returns whether it was one. */
  protected takeStatus(message: readonly [string, ...unknown[]]): message is WorkerStatus {
    const [kind, error] = message as readonly [string, PackedError];
    if (kind === 'ready') this.#ready.resolve();
    else if (kind === 'pong') this.#onPong();
    else if (kind === 'failedToStart') this.#failedToStart(unpackError(error));
    else if (kind === 'report') this.report(unpackError(error));
    else return false;
    return true;
  }

  protected get timeForHandlers(): number {
    return timeForHandlers(this.#settings.stopTimeout);
  }

  /** Kills it unless it has ended within `stopTimeout` after so many milliseconds. A later call can only hasten that. */
  protected killAfter(ms: number): void {
    const delay = Math.min(ms + this.#settings.stopTimeout, LONGEST_DELAY);
    if (this.#ended || performance.now() + delay >= this.#killAt) return;
    this.#killAt = performance.now() + delay;
    clearTimeout(this.#killTimer);
    this.#killTimer = setTimeout(() => {
      this.#overdue = true;
      this.kill();
      const message = `A worker did not end within ${this.#settings.stopTimeout} ms (stopTimeout), and was killed.`;
      this.report(new WorkerError('ERR_WORKER_STOP_TIMEOUT', message));
    }, delay);
  }

  protected ended(error: WorkerError, asTold = false): void {
    this.died = !asTold && !this.#overdue;
    this.#ended = true;
    clearTimeout(this.#killTimer);
    this.#ready.reject(error);
    this.#gone.resolve(this.#killedFor ?? error);
  }

  #pingOnce(): void {
    if (this.#pingedAt !== Infinity) return;
    this.#pingedAt = performance.now();
    this.ping();
  }

  #onPong(): void {
    this.#pingedAt = Infinity;
    this.#silence = 0;
    for (const waiter of [...this.pingWaiters]) waiter();
  }

  #failedToStart(error: unknown): void {
    this.#ready.reject(error);
    this.kill();
  }
}
