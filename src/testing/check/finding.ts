import type { AnyStateNode } from 'xstate';
import { nameOf } from './definition.js';
import type { Witness } from './shortest-traces.js';

/** The kinds of finding, in the order in which they are listed. */
export const KINDS = [
  'busy-loop',
  'dead-end',
  'timer-loop',
  'ignores-fin',
  'cuts-drain',
  'endless-invoke',
  'unhandled-failure',
  'unreachable',
] as const;

/** One fault of a protocol machine. */
export interface Finding {
  /** `kind:state`, by which `accept` knows it. */
  readonly name: string;
  readonly kind:
    | 'busy-loop'
    | 'dead-end'
    | 'timer-loop'
    | 'ignores-fin'
    | 'cuts-drain'
    | 'endless-invoke'
    | 'unhandled-failure'
    | 'unreachable';
  /** The dotted name of the state. The root goes by the machine's id. */
  readonly state: string;
  /** What goes wrong. */
  readonly message: string;
  /** The shortest way there, one step a line. Empty for a state that cannot be reached. */
  readonly trace: readonly string[];
  /** Whether the trace leads to the fault whatever guards and other actors do. */
  readonly certain: boolean;
  /** What must hold for the fault to happen. Empty if it is certain. */
  readonly dependsOn: readonly string[];
  /** What to change. */
  readonly mend: string;
}

export type Advice = Pick<Finding, 'message' | 'mend'>;

export function finding(
  kind: Finding['kind'],
  node: AnyStateNode,
  { message, mend }: Advice,
  { trace, dependsOn }: Omit<Witness, 'place'>,
): Finding {
  const state = nameOf(node);
  const certain = dependsOn.length === 0;
  return { name: `${kind}:${state}`, kind, state, message, trace, certain, dependsOn, mend };
}

/** A finding as a paragraph for a terminal. */
export function describeFinding({ name, message, trace, certain, dependsOn, mend }: Finding): string {
  return [
    `${name} (${certain ? 'certain' : 'possible'})`,
    `  ${message}`,
    ...trace.map((step, index) => `    ${index + 1}. ${step}`),
    ...(certain ? [] : [`  Only if: ${dependsOn.join('; ')}.`]),
    `  Mend: ${mend}`,
  ].join('\n');
}
