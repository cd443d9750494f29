import { PING_TIMEOUT, type PoolWorker } from './pool-worker.js';
import { WorkerError } from './worker-error.js';

/** A client that needs a worker. */
export interface Client<M> {
  /** A worker may decline. `lastResort` says that there is no other to ask. */
  offer(worker: M, lastResort: boolean, answer: (taken: boolean) => void): void;
  /** Called once. There is an `error` if the time ran out. */
  done(placed: boolean, error?: WorkerError): void;
}

/**
 * Chooses workers for clients. A connection cannot move once its handler has begun, so a worker gets one only after
 * it has answered a ping. While it does not, others are asked as well, and the first to answer wins.
 */
export class LoadBalancer<M extends PoolWorker> {
  readonly #waitTimeout: number;
  /** Asked anew at each try, because workers come and go. */
  readonly #serving: () => readonly M[];
  /** The clients that no worker has taken yet, each as the way to give it up. */
  readonly waiting = new Set<() => void>();
  /** Equals take turns. */
  #turn = 0;

  constructor(waitTimeout: number, serving: () => readonly M[]) {
    this.#waitTimeout = waitTimeout;
    this.#serving = serving;
  }

  /** Offers a client to one worker after another, until one takes it. Returns the way to give it up. */
  place(client: Client<M>): () => void {
    const since = performance.now();
    const declined = new Set<M>();
    const untried = (): M[] => this.#serving().filter((worker) => !declined.has(worker));
    // When all are full, the one with the shortest queue is asked again.
    const candidates = (): readonly M[] =>
      declined.size > 0 && untried().length > 0 ? untried() : this.#serving();
    const finish = (placed: boolean, error?: WorkerError): void => {
      callOff();
      if (this.waiting.delete(giveUp)) client.done(placed, error);
    };
    const giveUp = (): void => finish(false);
    const search = (): (() => void) => this.#find(candidates, since, offer, (error) => finish(false, error));
    const offer = (worker: M): void => {
      client.offer(worker, untried().length === 0 || this.#serving().length === 1, (taken) => {
        declined.add(worker);
        if (taken) finish(true);
        else if (this.waiting.has(giveUp)) callOff = search();
      });
    };
    this.waiting.add(giveUp);
    let callOff = search();
    return giveUp;
  }

  giveUpAll(): void {
    for (const giveUp of this.waiting) giveUp();
  }

  /** Finds a worker that answers, for a client that has waited `since`. Returns the way to call it off. */
  #find(
    candidates: () => readonly M[],
    since: number,
    found: (worker: M) => void,
    failed: (error: WorkerError) => void,
  ): () => void {
    const inTime = (): boolean => performance.now() - since < this.#waitTimeout;
    const asked = new Map<M, () => void>();
    const callOff = (): void => {
      clearInterval(timer);
      for (const [member, caller] of asked) member.pingWaiters.delete(caller);
    };
    const askAnother = (): void => {
      const workers = candidates();
      const worker = this.#best(workers.filter((candidate) => !asked.has(candidate)));
      if (!worker || (worker.slow && workers.some((candidate) => asked.has(candidate)))) return;
      const caller = (): void => {
        // It may have been told to retire since it was asked.
        const stillServes = candidates().includes(worker);
        worker.pingWaiters.delete(caller);
        asked.delete(worker);
        if (stillServes) {
          callOff();
          found(worker);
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
      failed(new WorkerError('ERR_WORKER_UNAVAILABLE', message));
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
