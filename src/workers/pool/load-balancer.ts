import { PING_TIMEOUT, type PoolWorker } from './pool-worker.js';
import { WorkerError } from './worker-error.js';

/** A client in search of a worker. One of its two callbacks is called, unless the search is called off. */
export interface Search<M> {
  /** Asked anew at each try, because workers come and go. */
  candidates(): readonly M[];
  found(worker: M): void;
  failed(error: WorkerError): void;
}

/**
 * Chooses workers for clients. A connection cannot move once its handler has begun, so a worker gets one only after
 * it has answered a ping. While it does not, others are asked as well, and the first to answer wins.
 */
export class LoadBalancer<M extends PoolWorker> {
  readonly #waitTimeout: number;
  /** Equals take turns. */
  #turn = 0;

  constructor(waitTimeout: number) {
    this.#waitTimeout = waitTimeout;
  }

  /** `since` is when the client began to wait. Returns the way to call it off. */
  find(search: Search<M>, since = performance.now()): () => void {
    const inTime = (): boolean => performance.now() - since < this.#waitTimeout;
    const asked = new Map<M, () => void>();
    const callOff = (): void => {
      clearInterval(timer);
      for (const [member, caller] of asked) member.pingWaiters.delete(caller);
    };
    const askAnother = (): void => {
      const candidates = search.candidates();
      const worker = this.#best(candidates.filter((candidate) => !asked.has(candidate)));
      if (!worker || (worker.slow && candidates.some((candidate) => asked.has(candidate)))) return;
      const caller = (): void => {
        // It may have been told to retire since it was asked.
        const stillServes = search.candidates().includes(worker);
        worker.pingWaiters.delete(caller);
        asked.delete(worker);
        if (stillServes) {
          callOff();
          search.found(worker);
        } else {
          askAnother();
        }
      };
      asked.set(worker, caller);
      worker.whenResponsive(caller);
    };
    const timer = setInterval(() => {
      if (inTime()) {
        askAnother();
        return;
      }
      callOff();
      const message = `Every worker was blocked, dead or out of descriptors for ${this.#waitTimeout} ms (waitTimeout).`;
      search.failed(new WorkerError('ERR_WORKER_UNAVAILABLE', message));
    }, PING_TIMEOUT);
    if (inTime()) askAnother();
    return callOff;
  }

  /** The one with the fewest clients, of those that are not slow to answer if there are any. */
  #best(workers: readonly M[]): M | undefined {
    const running = workers.filter(({ slow }) => !slow);
    const choice = running.length > 0 ? running : workers;
    const loads = choice.map(({ load, pingWaiters }) => load + pingWaiters.size);
    const least = Math.min(...loads);
    const equals = choice.filter((_, index) => loads[index] === least);
    return equals[this.#turn++ % equals.length];
  }
}
