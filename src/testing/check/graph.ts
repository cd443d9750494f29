/** A finite system to explore. States with the same key are the same. */
export interface Model<State, Step extends { readonly to: State }> {
  readonly starts: readonly Step[];
  key(state: State): string;
  moves(state: State): readonly Step[];
}

export interface Vertex<State, Step> {
  readonly state: State;
  /** The last step of a shortest way here. */
  readonly via: { readonly from: Vertex<State, Step> | undefined; readonly move: Step };
  readonly edges: { readonly move: Step; readonly to: Vertex<State, Step> }[];
}

/** The moves of a shortest way from a start. */
export function wayTo<State, Step>(vertex: Vertex<State, Step> | undefined): Step[] {
  const moves: Step[] = [];
  for (let at = vertex; at; at = at.via.from) moves.push(at.via.move);
  return moves.reverse();
}

/** Every reachable state, breadth first, so nearest to a start first. */
export function explore<State, Step extends { readonly to: State }>(
  model: Model<State, Step>,
): Vertex<State, Step>[] {
  const vertices = new Map<string, Vertex<State, Step>>();
  const follow = (from: Vertex<State, Step> | undefined, move: Step): void => {
    const key = model.key(move.to);
    const to = vertices.get(key) ?? { state: move.to, via: { from, move }, edges: [] };
    vertices.set(key, to);
    from?.edges.push({ move, to });
  };
  for (const move of model.starts) follow(undefined, move);
  // A Map's iterator also visits what is added on the way.
  for (const vertex of vertices.values()) for (const move of model.moves(vertex.state)) follow(vertex, move);
  return [...vertices.values()];
}
