import type { Vertex } from './graph.js';

/** Which moves a search may take. */
type Follows<Step> = (move: Step) => boolean;

/** For each of the vertices, those among them that lead to it. */
function sourcesAmong<State, Step>(vertices: readonly Vertex<State, Step>[], follows: Follows<Step>) {
  const sources = new Map(vertices.map((vertex) => [vertex, [] as Vertex<State, Step>[]]));
  for (const from of vertices)
    for (const { move, to } of from.edges) if (follows(move)) sources.get(to)?.push(from);
  return sources;
}

/** The vertices from which no way that stays among them leads to a goal. */
export function strandedAmong<State, Step>(
  vertices: readonly Vertex<State, Step>[],
  isGoal: (vertex: Vertex<State, Step>) => boolean,
  follows: Follows<Step>,
): Vertex<State, Step>[] {
  const sources = sourcesAmong(vertices, follows);
  const safe = new Set(vertices.filter(isGoal));
  for (const vertex of safe) for (const source of sources.get(vertex) ?? []) safe.add(source);
  return vertices.filter((vertex) => !safe.has(vertex));
}

/** Where a run that stays in a region ends up: the components that lead to no other part of it. */
export function sinksOf<State, Step>(
  region: readonly Vertex<State, Step>[],
  follows: Follows<Step>,
): Vertex<State, Step>[][] {
  const inRegion = new Set(region);
  return componentsOf(region, follows).filter((component) => {
    const members = new Set(component);
    return component.every(({ edges }) =>
      edges.every(({ move, to }) => !follows(move) || members.has(to) || !inRegion.has(to)),
    );
  });
}

/** Kosaraju's two passes: finishing order along the edges, then reach against them. */
export function componentsOf<State, Step>(
  region: readonly Vertex<State, Step>[],
  follows: Follows<Step>,
): Vertex<State, Step>[][] {
  const unvisited = new Set(region);
  const finished: Vertex<State, Step>[] = [];
  for (const root of region) {
    // A stack of our own, because a way may be longer than the call stack is deep.
    const stack = unvisited.delete(root) ? [{ vertex: root, next: 0 }] : [];
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const edge = top.vertex.edges[top.next++];
      if (!edge) {
        finished.push(top.vertex);
        stack.pop();
      } else if (follows(edge.move) && unvisited.delete(edge.to)) {
        stack.push({ vertex: edge.to, next: 0 });
      }
    }
  }

  const sources = sourcesAmong(region, follows);
  const unplaced = new Set(region);
  return finished.reverse().flatMap((root) => {
    if (!unplaced.delete(root)) return [];
    const component = [root];
    for (const member of component)
      for (const source of sources.get(member) ?? []) if (unplaced.delete(source)) component.push(source);
    return [component];
  });
}
