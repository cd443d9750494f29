import { answerOf, type Answers, type Question } from './answer-query.js';
import type { Statechart } from './chart-data.js';
import { mergeViews } from './merge-views.js';
import type { Journal, View } from './page-data.js';
import { Registry } from './registry.js';
import { RemoteWorker } from './remote-worker.js';

/** For how many milliseconds a chart is awaited. The rest of the page goes on meanwhile. */
const CHART_PATIENCE = 5_000;

/** All that one viewer shows: the actors of its own process, and those of any workers. */
export class Sources {
  readonly registry = new Registry();
  /** By the prefix of their keys. Names may repeat, as when a worker overlaps with its replacement. */
  readonly #workers = new Map<string, RemoteWorker>();
  #added = 0;

  /** Returns the way to remove it. */
  addWorker(name: string, send: (question: Question) => Promise<unknown>): () => void {
    const prefix = `w${++this.#added}-`;
    this.#workers.set(prefix, new RemoteWorker({ prefix, worker: name }, send));
    return () => void this.#workers.delete(prefix);
  }

  async view(query: URLSearchParams): Promise<View> {
    const remote = await Promise.all(Array.from(this.#workers.values(), (worker) => worker.view(query)));
    const parts = [this.#own('view', query), ...remote.flatMap(({ part }) => part ?? [])];
    const workers = remote.map(({ row }) => row);
    const view = mergeViews(parts, workers, query);

    // A choice that has gone, as after a restart, would hide everything.
    const [acceptor, worker] = [query.get('acceptor'), query.get('worker')];
    const allShown = workers.every(({ shown }) => shown);
    if (worker && !workers.some(({ name }) => name === worker)) query.delete('worker');
    else if (acceptor && allShown && !view.acceptors.some(({ key }) => key === acceptor))
      query.delete('acceptor');
    else return view;
    return this.view(query);
  }

  async chart(query: URLSearchParams): Promise<Statechart | undefined> {
    const own = this.#own('chart', query);
    if (own) return own;
    // The first worker that has it will do.
    const charts = Array.from(this.#workers.values(), async (worker) => {
      const chart = await worker.ask('chart', query, { patience: CHART_PATIENCE });
      return chart ?? Promise.reject(new Error('It has no such machine, or is silent.'));
    });
    return Promise.any(charts).catch(() => undefined);
  }

  /** `null` for a worker that is silent or has gone. */
  async journal(query: URLSearchParams): Promise<Journal | null> {
    const source = query.get('source');
    if (source) return (await this.#workers.get(source)?.ask('journal', query)) ?? null;
    return { ...this.#own('journal', query), sources: [...this.#workers.keys()] };
  }

  #own<Route extends keyof Answers>(route: Route, query: URLSearchParams): Answers[Route] {
    return answerOf(this.registry, {
      route,
      query: query.toString(),
      origin: { prefix: '', worker: undefined },
    });
  }
}
