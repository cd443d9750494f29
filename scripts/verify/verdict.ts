import type { Coverage } from './coverage.ts';
import { traceTo, type Graph, type Vertex } from './properties.ts';

/** What the check of one machine found. */
export interface Verdict<Property extends string = string> {
  readonly coverage: Coverage;
  /** Of the machine and its surroundings together. */
  readonly size: { readonly states: number; readonly moves: number };
  /** Each property in words. */
  readonly claims: Readonly<Record<Property | 'reachable', string>>;
  /** For each property that does not hold: a shortest trace, or what was never reached. */
  readonly failures: ReadonlyMap<Property | 'reachable', readonly string[]>;
}

/** `deadEnds` has, for each property of whole runs, a state from which it fails, if there is one. */
export function verdictOn<State, Property extends string>(
  { vertices, traces }: Graph<State, Property>,
  coverage: Coverage,
  claims: Readonly<Record<Property, string>>,
  deadEnds: readonly [Property, Vertex<State> | undefined][],
): Verdict<Property> {
  const failures = new Map<Property | 'reachable', string[]>(traces);
  for (const [property, vertex] of deadEnds) {
    if (vertex && !failures.has(property))
      failures.set(property, [...traceTo(vertex), 'It can stay so for ever.']);
  }
  const missed = [...coverage.missedStates, ...coverage.missedTransitions];
  if (missed.length > 0) failures.set('reachable', missed);
  return {
    coverage,
    size: { states: vertices.length, moves: vertices.reduce((sum, { edges }) => sum + edges.length, 0) },
    claims: { ...claims, reachable: 'every state is reached, and every transition is taken' },
    failures,
  };
}

export function formatTrace(steps: readonly string[]): string {
  return steps.map((step, index) => `${String(index + 1).padStart(2)}. ${step}`).join('\n');
}

export function formatVerdict(name: string, { coverage, size, claims, failures }: Verdict): string {
  const share = (all: readonly unknown[], missed: readonly unknown[]): string =>
    `${all.length - missed.length}/${all.length}`;
  const heading =
    `${name}: ${share(coverage.states, coverage.missedStates)} states, ` +
    `${share(coverage.transitions, coverage.missedTransitions)} transitions ` +
    `(${size.states} states and ${size.moves} moves with its surroundings)`;
  const lines = Object.entries(claims).map(([property, claim]) => {
    const trace = failures.get(property);
    return trace ? `  FAIL ${claim}\n${formatTrace(trace).replace(/^/gm, '       ')}` : `  ok   ${claim}`;
  });
  return [heading, ...lines].join('\n');
}
