import type { AnyStateMachine } from 'xstate';
import { acceptorDelays } from '../../../machines/acceptor.js';
import { connectionDelays } from '../../../machines/connection.js';
import { OptionError } from '../../base/errors.js';
import { durationOrOff, fields, integer, rule } from '../../base/option-checks.js';
import * as advice from './advice.js';
import { stateAtFault } from './state-at-fault.js';
import { isMachine, nameOf, nodesOf } from './definition.js';
import { finding, KINDS, type Finding } from './finding.js';
import { Hangs } from './hangs.js';
import { endlessInvokes, unhandledFailures } from './invokes.js';
import { survey, type Survey } from './explore-machine.js';
import { ShortestTraces } from './shortest-traces.js';

/** The options of `checkProtocol`. */
export interface CheckOptions {
  /** Findings that are meant, each by its `name`, as in `'cuts-drain:data'`, or by its kind alone. Default: none. */
  accept?: readonly string[] | undefined;
  /** The `timeout` of your drains, in milliseconds. Default: 10,000. */
  drainTimeout?: number | undefined;
  /** Your `timeouts.halfClosed`, in milliseconds. Default: 60,000. */
  halfClosed?: number | undefined;
  /** The size past which the check stops with `ERR_CHECK_TOO_LARGE`. Default: 50,000. */
  maxSituations?: number | undefined;
}

/** What `checkProtocol` found. */
export interface CheckResult {
  /** Empty for a sound machine. */
  readonly findings: readonly Finding[];
  /** The findings that `accept` names. */
  readonly accepted: readonly Finding[];
  /** How many combinations of states, timers, actors and input were explored. */
  readonly situations: number;
}

const MAX_SITUATIONS = 50_000;

export const checkOptions = fields({
  accept: rule(
    (value) => Array.isArray(value) && value.every((name) => typeof name === 'string'),
    "use a list of names such as ['cuts-drain:data']",
  ),
  drainTimeout: durationOrOff,
  halfClosed: durationOrOff,
  maxSituations: integer(1),
});

/** Whether a name for `accept` could be that of a finding in this machine. */
export function namesFindingOf(machine: AnyStateMachine, name: string): boolean {
  const states = nodesOf(machine.root).map(nameOf);
  return KINDS.some((kind) => name === kind || states.some((state) => name === `${kind}:${state}`));
}

export function unknownFinding(name: string): OptionError {
  const mend = `use a kind, or kind:state with a state of the machine. The kinds are ${KINDS.join(', ')}`;
  return new OptionError('accept', name, mend);
}

function unreachableStates({ unreached }: Survey): Finding[] {
  return unreached
    .filter(({ parent }) => !parent || !unreached.includes(parent))
    .map((node) =>
      finding('unreachable', node, advice.unreachable(node, unreached), { trace: [], dependsOn: [] }),
    );
}

function busyLoops({ places }: Survey, ways: ShortestTraces): Finding[] {
  return places
    .filter(({ state }) => state.at.status === 'spinning')
    .map((place) => {
      const node =
        place.state.at.nodes.findLast(({ always }) => always) ?? stateAtFault([place.state.at], 'message');
      return finding('busy-loop', node, advice.busyLoop(node), ways.witness([place]));
    })
    .filter(({ name }, index, all) => all.findIndex((other) => other.name === name) === index);
}

/**
 * Explores a protocol machine with the delivery rules and every peer, and finds where it hangs, is cut or fails. It
 * runs none of the machine's guards, actions or actors.
 *
 * @example
 * assert.deepEqual(checkProtocol(machine).findings, []);
 */
export function checkProtocol(machine: AnyStateMachine, options: CheckOptions = {}): CheckResult {
  if (!isMachine(machine))
    throw new OptionError('machine', machine, 'make it with setupProtocol(codec).createMachine()');
  checkOptions(options);
  const {
    accept = [],
    drainTimeout = acceptorDelays.drain,
    halfClosed = connectionDelays.halfClosed,
    maxSituations = MAX_SITUATIONS,
  } = options;
  for (const name of accept) if (!namesFindingOf(machine, name)) throw unknownFinding(name);

  const explored = survey(machine, maxSituations);
  const ways = new ShortestTraces(explored.places);
  const hangs = new Hangs(explored, ways, { drainTimeout, halfClosed });
  const all = [
    ...busyLoops(explored, ways),
    ...hangs.findings(),
    ...endlessInvokes(explored, hangs, ways, maxSituations),
    ...unhandledFailures(explored, ways),
    ...unreachableStates(explored),
  ].sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || a.trace.length - b.trace.length);
  const isAccepted = ({ kind, name }: Finding): boolean => accept.includes(kind) || accept.includes(name);
  return {
    findings: all.filter((each) => !isAccepted(each)),
    accepted: all.filter(isAccepted),
    situations: explored.places.length,
  };
}
