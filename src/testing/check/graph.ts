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

/** A finite system to explore. States with the same key are the same. */
export interface Model<State, Property extends string, Step = Move<State, Property>> {
  readonly starts: readonly (Step & Move<State, Property>)[];
  key(state: State): string;
  moves(state: State): readonly (Step & Move<State, Property>)[];
}

export interface Vertex<State, Step = Move<State>> {
  readonly state: State;
  /** The last step of a shortest way here. */
  readonly via: { readonly from: Vertex<State, Step> | undefined; readonly move: Step };
  readonly edges: { readonly move: Step; readonly to: Vertex<State, Step> }[];
}

export interface Graph<State, Property extends string, Step = Move<State>> {
  /** Nearest to a start first. */
  readonly vertices: readonly Vertex<State, Step>[];
  /** A shortest trace for each property that does not hold. */
  readonly traces: Map<Property, string[]>;
}

/** The moves of a shortest way from a start. */
export function wayTo<State, Step>(vertex: Vertex<State, Step> | undefined): Step[] {
  const moves: Step[] = [];
  for (let at = vertex; at; at = at.via.from) moves.push(at.via.move);
  return moves.reverse();
}

export function traceTo<State>(vertex: Vertex<State, { readonly label: string }> | undefined): string[] {
  return wayTo(vertex).map(({ label }) => label);
}

/** Visits every reachable state, breadth first, so that the first trace found for a property is a shortest one. */
export function explore<State, Property extends string, Step = Move<State, Property>>(
  model: Model<State, Property, Step>,
): Graph<State, Property, Step & Move<State, Property>> {
  type Taken = Step & Move<State, Property>;
  const vertices = new Map<string, Vertex<State, Taken>>();
  const traces = new Map<Property, string[]>();
  const follow = (from: Vertex<State, Taken> | undefined, move: Taken): void => {
    for (const property of move.breaks) {
      const last = [move.label, move.losses?.[property]].join(' ').trimEnd();
      if (!traces.has(property)) traces.set(property, [...traceTo(from), last]);
    }
    const key = model.key(move.to);
    const to = vertices.get(key) ?? { state: move.to, via: { from, move }, edges: [] };
    vertices.set(key, to);
    from?.edges.push({ move, to });
  };
  for (const move of model.starts) follow(undefined, move);
  // A Map's iterator also visits what is added on the way.
  for (const vertex of vertices.values()) for (const move of model.moves(vertex.state)) follow(vertex, move);
  return { vertices: [...vertices.values()], traces };
}
