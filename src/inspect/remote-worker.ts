import { performance } from 'node:perf_hooks';
import type { Answers, Question } from './answer-query.js';
import type { ViewPart, WorkerRow } from './page-data.js';
import type { Origin } from './process-view.js';

/** For how many milliseconds the page waits for a worker. */
const PATIENCE = 500;
/** After how many milliseconds a question counts as lost. It doubles each time, so few pile up for a blocked worker. */
const LOST_AFTER = 2_000;

/** A worker as its viewer sees it. It is asked one thing at a time, and nobody waits long for it. */
export class RemoteWorker {
  readonly origin: Origin & { readonly worker: string };
  readonly #send: (question: Question) => Promise<unknown>;
  #pending: { readonly at: number; readonly settled: Promise<unknown> } | undefined;
  /** When it was first asked since its last answer. */
  #owesSince: number | undefined;
  #lostAfter = LOST_AFTER;
  #lastView: { readonly filters: string; readonly part: ViewPart } | undefined;

  constructor(origin: Origin & { readonly worker: string }, send: (question: Question) => Promise<unknown>) {
    this.origin = origin;
    this.#send = send;
  }

  /** Its part of a view. If it is silent, that is the last which it gave for the same filters. */
  async view(query: URLSearchParams): Promise<{ row: WorkerRow; part: ViewPart | undefined }> {
    const filters = JSON.stringify([...query].filter(([field]) => field !== 'chosen'));
    const fresh = await this.ask('view', query, { keep: (part) => (this.#lastView = { filters, part }) });
    const last = this.#lastView?.filters === filters ? this.#lastView.part : undefined;
    const part = fresh ?? (last && withChosen(last, query.get('chosen')));
    const silent = fresh ? undefined : performance.now() - (this.#owesSince ?? performance.now());
    return { row: { name: this.origin.worker, silent, shown: part !== undefined }, part };
  }

  /** Gives `undefined` if it fails or is too slow. `keep` gets even a late answer. */
  async ask<Route extends keyof Answers>(
    route: Route,
    query: URLSearchParams,
    { patience = PATIENCE, keep }: { patience?: number; keep?: (answer: Answers[Route]) => void } = {},
  ): Promise<Answers[Route] | undefined> {
    const deadline = performance.now() + patience;
    for (let pending; (pending = this.#pending);) {
      const now = performance.now();
      if (now - pending.at > this.#lostAfter) {
        this.#lostAfter *= 2;
        break;
      }
      const left = Math.min(deadline, pending.at + patience) - now;
      if (left <= 0) return undefined;
      await within(left, pending.settled);
    }
    const at = performance.now();
    this.#owesSince ??= at;
    const settled = this.#exchange({ route, query: query.toString(), origin: this.origin }, keep).finally(
      () => {
        if (this.#pending?.settled === settled) this.#pending = undefined;
      },
    );
    this.#pending = { at, settled };
    return within(deadline - at, settled);
  }

  async #exchange<Route extends keyof Answers>(
    question: Question<Route>,
    keep: ((answer: Answers[Route]) => void) | undefined,
  ): Promise<Answers[Route] | undefined> {
    try {
      const answer = (await this.#send(question)) as Answers[Route];
      this.#owesSince = undefined;
      this.#lostAfter = LOST_AFTER;
      if (answer) keep?.(answer);
      return answer;
    } catch {
      // The cluster reports a worker's death. The page shows it as silent until it is removed.
      return undefined;
    }
  }
}

/** An old part may hold the detail of what is no longer chosen. */
function withChosen(part: ViewPart, key: string | null): ViewPart {
  const { chosen, chosenShared } = part;
  return {
    ...part,
    chosen: chosen?.key === key ? chosen : undefined,
    chosenShared: chosenShared?.key === key ? chosenShared : undefined,
  };
}

function within<Value>(ms: number, promise: Promise<Value>): Promise<Value | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, undefined).unref();
    void promise.then(resolve).finally(() => clearTimeout(timer));
  });
}
