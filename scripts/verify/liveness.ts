import type { Vertex } from './graph.ts';

/** The first of the vertices from which no way that stays among them leads to a goal. */
export function findStranded<State>(
  vertices: readonly Vertex<State>[],
  isGoal: (state: State) => boolean,
): Vertex<State> | undefined {
  const allowed = new Set(vertices);
  const safe = new Set(vertices.filter(({ state }) => isGoal(state)));
  for (const { sources } of safe) for (const source of sources) if (allowed.has(source)) safe.add(source);
  return vertices.find((vertex) => !safe.has(vertex));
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
  const stalled = componentsOf(region).filter((component) => {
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

/** Kosaraju's two passes: finishing order along the edges, then reach against them. */
function componentsOf<State>(region: readonly Vertex<State>[]): Vertex<State>[][] {
  const unvisited = new Set(region);
  const finished: Vertex<State>[] = [];
  const visit = (vertex: Vertex<State>): void => {
    if (!unvisited.delete(vertex)) return;
    for (const { to } of vertex.edges) visit(to);
    finished.push(vertex);
  };
  region.forEach(visit);

  const unplaced = new Set(region);
  return finished.reverse().flatMap((root) => {
    if (!unplaced.delete(root)) return [];
    const component = [root];
    for (const { sources } of component)
      component.push(...sources.filter((source) => unplaced.delete(source)));
    return [component];
  });
}
