import { performance } from 'node:perf_hooks';
import type { Entry, Registry } from './registry.js';
import type { ActorHistory } from './actor-history.js';
import type { Journal } from './page-data.js';

/** How many live connections, the newest, a reader starts from. Stately's page is sent a definition with each. */
const MOST_CONNECTIONS = 500;

/**
 * The steps since the query's `after`. A reader who is new, or has missed some, gets the live actors instead. `prefix`
 * keeps one worker's session ids apart from another's.
 */
export function journalOf(registry: Registry, query: URLSearchParams, prefix: string): Journal {
  const { steps } = registry;
  const after = Number(query.get('after') ?? NaN);
  const fresh = !(Number.isInteger(after) && after >= steps.oldest && after <= steps.added);

  const definitions = new Map<object | undefined, number>();
  const entries = (fresh ? liveActors(registry) : steps.since(after)).map(
    ({ trace, at, event, snapshot }) => {
      const { name } = trace;
      const [sessionId, rootId] = [prefix + trace.sessionId, prefix + trace.rootId];
      const parentId = trace.parentId && prefix + trace.parentId;
      const definition = definitions.get(trace.definition) ?? definitions.size;
      definitions.set(trace.definition, definition);
      const time = Math.round(performance.timeOrigin + at);
      return { actor: { sessionId, rootId, parentId, name, definition }, time, event, snapshot };
    },
  );
  return {
    next: steps.added,
    fresh,
    definitions: Array.from(definitions.keys(), (definition) => JSON.stringify(definition ?? {})),
    entries,
  };
}

/** Parents come before their children. */
function liveActors({ acceptors, shared, live }: Registry): Entry[] {
  const traces: ActorHistory[] = Array.from(acceptors.values(), ({ trace }) => trace);
  traces.push(...shared.all.filter((actor) => actor.live));
  for (const { trace, protocols } of [...live.values()].slice(-MOST_CONNECTIONS)) {
    traces.push(trace, ...protocols.filter((protocol) => protocol.live));
  }
  return traces.map((trace) => ({ trace, at: trace.at, event: trace.event, snapshot: trace.snapshot }));
}
