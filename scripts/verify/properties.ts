/** Finds where a model breaks a property, in one move or over a whole run. */
import * as graph from '#src/testing/check/graph.js';
import { componentsOf, strandedAmong } from '#src/testing/check/liveness.js';

/** One thing that can happen in a state of a model. */
export interface Move<State, Property extends string = string> {
  /** As a step of a trace. */
  readonly label: string;
  readonly to: State;
  /** The properties that this move breaks. */
  readonly breaks: readonly Property[];
  /** What is lost, to end the trace of a property that it breaks. */
  readonly losses?: Partial<Record<Property, string>> | undefined;
  /** The timer that fired, if that is what happened. */
  readonly fires?: string | undefined;
  /** The timers that this move starts afresh or postpones. */
  readonly postpones?: readonly string[];
}

export type Vertex<State> = graph.Vertex<State, Move<State>>;

export interface Graph<State, Property extends string> {
  /** Nearest to a start first. */
  readonly vertices: readonly Vertex<State>[];
  /** A shortest trace for each property that does not hold. */
  readonly traces: Map<Property, string[]>;
}

const everyMove = (): boolean => true;

export function traceTo<State>(vertex: Vertex<State> | undefined): string[] {
  return graph.wayTo(vertex).map(({ label }) => label);
}

/** The vertices come breadth first, so the first trace found for a property is a shortest one. */
export function explore<State, Property extends string>(
  model: graph.Model<State, Move<State, Property>>,
): Graph<State, Property> {
  const vertices = graph.explore(model);
  const traces = new Map<Property, string[]>();
  const note = (from: Vertex<State> | undefined, { label, breaks, losses }: Move<State, Property>): void => {
    for (const property of breaks) {
      const last = [label, losses?.[property]].join(' ').trimEnd();
      if (!traces.has(property)) traces.set(property, [...traceTo(from), last]);
    }
  };
  for (const move of model.starts) note(undefined, move);
  for (const from of vertices) for (const { move } of from.edges) note(from, move);
  return { vertices, traces };
}

/** The first of the vertices from which no way that stays among them leads to a goal. */
export function findStranded<State>(
  vertices: readonly Vertex<State>[],
  isGoal: (state: State) => boolean,
): Vertex<State> | undefined {
  return strandedAmong(vertices, ({ state }) => isGoal(state), everyMove)[0];
}

/**
 * A vertex at which the others can keep the system in a region for ever, while time passes. A run without end comes
 * to stay in one strongly connected component. So each needs a timer that is armed all over it, that no move inside
 * it postpones, and whose firing leaves it.
 */
export function findStall<State>(
  region: readonly Vertex<State>[],
  armed: (state: State) => readonly string[],
): Vertex<State> | undefined {
  const stalled = componentsOf(region, everyMove).filter((component) => {
    const members = new Set(component);
    const forcesOut = (timer: string): boolean =>
      component.every(
        ({ state, edges }) =>
          armed(state).includes(timer) &&
          edges.some(({ move }) => move.fires === timer) &&
          edges.every(
            ({ move, to }) => !members.has(to) || (move.fires !== timer && !move.postpones?.includes(timer)),
          ),
      );
    return !component.slice(0, 1).some(({ state }) => armed(state).some(forcesOut));
  });
  const stuck = new Set(stalled.flat());
  return region.find((vertex) => stuck.has(vertex));
}
