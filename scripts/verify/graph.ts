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
export interface Model<State, Property extends string> {
  readonly starts: readonly Move<State, Property>[];
  key(state: State): string;
  moves(state: State): readonly Move<State, Property>[];
}

export interface Vertex<State> {
  readonly state: State;
  /** The last step of a shortest way here. */
  readonly via: { readonly from: Vertex<State> | undefined; readonly label: string };
  readonly edges: { readonly move: Move<State>; readonly to: Vertex<State> }[];
  readonly sources: Vertex<State>[];
}

export interface Graph<State, Property extends string> {
  /** Nearest to a start first. */
  readonly vertices: readonly Vertex<State>[];
  /** A shortest trace for each property that does not hold. */
  readonly traces: Map<Property, string[]>;
}

export function traceTo<State>(vertex: Vertex<State> | undefined): string[] {
  return vertex ? [...traceTo(vertex.via.from), vertex.via.label] : [];
}

/** Visits every reachable state, breadth first, so that the first trace found for a property is a shortest one. */
export function explore<State, Property extends string>(
  model: Model<State, Property>,
): Graph<State, Property> {
  const vertices = new Map<string, Vertex<State>>();
  const traces = new Map<Property, string[]>();
  const follow = (from: Vertex<State> | undefined, move: Move<State, Property>): void => {
    for (const property of move.breaks) {
      const last = [move.label, move.losses?.[property]].join(' ').trimEnd();
      if (!traces.has(property)) traces.set(property, [...traceTo(from), last]);
    }
    const key = model.key(move.to);
    const to = vertices.get(key) ?? {
      state: move.to,
      via: { from, label: move.label },
      edges: [],
      sources: [],
    };
    vertices.set(key, to);
    if (!from) return;
    from.edges.push({ move, to });
    to.sources.push(from);
  };
  for (const move of model.starts) follow(undefined, move);
  // A Map's iterator also visits what is added on the way.
  for (const vertex of vertices.values()) for (const move of model.moves(vertex.state)) follow(vertex, move);
  return { vertices: [...vertices.values()], traces };
}
