import type { Statechart } from './chart-data.js';
import type { Journal, ViewPart } from './page-data.js';
import type { Registry } from './registry.js';
import { journalOf } from './stately-journal.js';
import { viewPartOf, type Origin } from './process-view.js';

/** What each process can be asked, and what it answers. */
export interface Answers {
  view: ViewPart;
  chart: Statechart | undefined;
  journal: Journal;
}

/** It and its answer survive structured cloning. */
export interface Question<Route extends keyof Answers = keyof Answers> {
  readonly route: Route;
  readonly query: string;
  readonly origin: Origin;
}

const routes: {
  [Route in keyof Answers]: (registry: Registry, query: URLSearchParams, origin: Origin) => Answers[Route];
} = {
  view: viewPartOf,
  journal: (registry, query, { prefix }) => journalOf(registry, query, prefix),
  chart(registry, query) {
    const actors = [...registry.shared.all, ...registry.connections().flatMap(({ protocols }) => protocols)];
    const key = query.get('machine');
    return actors.find(({ chart }) => chart?.key === key)?.chart?.statechart;
  },
};

/** Answers from what one process knows. */
export function answerOf<Route extends keyof Answers>(
  registry: Registry,
  { route, query, origin }: Question<Route>,
): Answers[Route] {
  return routes[route](registry, new URLSearchParams(query), origin);
}
