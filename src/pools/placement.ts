import { PATIENCE, type Member } from './member.js';
import { WorkerError } from './worker-error.js';

/** A client in search of a worker. One of its two callbacks is called, unless the search is called off. */
export interface Search<M> {
  /** Asked anew at each try, because workers come and go. */
  candidates(): readonly M[];
  found(member: M): void;
  failed(error: WorkerError): void;
}

/**
 * Chooses workers for clients. A connection cannot move once its handler has begun, so a worker gets one only after
 * it has answered a ping. While it does not, others are asked as well, and the first to answer wins.
 */
export class Placement<M extends Member> {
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
      for (const [member, caller] of asked) member.callers.delete(caller);
    };
    const askAnother = (): void => {
      const candidates = search.candidates();
      const member = this.#best(candidates.filter((candidate) => !asked.has(candidate)));
      if (!member || (member.blocked && candidates.some((candidate) => asked.has(candidate)))) return;
      const caller = (): void => {
        // It may have been told to retire since it was asked.
        const stillServes = search.candidates().includes(member);
        member.callers.delete(caller);
        asked.delete(member);
        if (stillServes) {
          callOff();
          search.found(member);
        } else {
          askAnother();
        }
      };
      asked.set(member, caller);
      member.call(caller);
    };
    const timer = setInterval(() => {
      if (inTime()) {
        askAnother();
        return;
      }
      callOff();
      const message = `Every worker was blocked, dead or out of descriptors for ${this.#waitTimeout} ms (waitTimeout).`;
      search.failed(new WorkerError('ERR_WORKER_UNAVAILABLE', message));
    }, PATIENCE);
    if (inTime()) askAnother();
    return callOff;
  }

  /** The one with the fewest clients, of those that are not blocked if there are any. */
  #best(members: readonly M[]): M | undefined {
    const running = members.filter(({ blocked }) => !blocked);
    const choice = running.length > 0 ? running : members;
    const loads = choice.map(({ load, callers }) => load + callers.size);
    const least = Math.min(...loads);
    const equals = choice.filter((_, index) => loads[index] === least);
    return equals[this.#turn++ % equals.length];
  }
}
