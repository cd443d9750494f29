/** Finds invoked actors that can keep a connection waiting, or fail unheard. */
import type { AnyStateMachine } from 'xstate';
import * as advice from './advice.js';
import type { Invocation } from './definition.js';
import { finding, type Finding } from './finding.js';
import type { Hangs } from './hangs.js';
import { strandedAmong } from './liveness.js';
import { comesByItself, isClosing, type Place, type Step } from './model-state.js';
import { survey, type Survey } from './explore-machine.js';
import type { ShortestTraces } from './shortest-traces.js';

/** The wait of a `fromDecoder` is one for the peer, and its failure is a bad frame. */
const isWork = ({ reads }: Invocation): boolean => !reads;

/** Whether a child machine reaches its final state by its own timers, whatever its own children do. */
function endsByItself(machine: AnyStateMachine | undefined, most: number): boolean {
  if (!machine) return false;
  const { places, invocations } = survey(machine, most);
  const reliable = invocations.filter((invocation) => endsByItself(invocation.machine, most));
  const isDone = ({ state }: Place): boolean => state.at.status !== 'active';
  const unconnected = places.filter(
    (place) =>
      isDone(place) || (place.state.fin === 'none' && place.state.drain === 'none' && !place.state.closed),
  );
  const isSure = (step: Step): boolean =>
    step.cause === 'done' ? reliable.includes(step.subject as Invocation) : comesByItself(step);
  return strandedAmong(unconnected, isDone, isSure).length === 0;
}

/** An actor is waited for without limit where the connection would close if it finished, and does not if it hangs. */
export function endlessInvokes(
  { invocations }: Survey,
  hangs: Hangs,
  ways: ShortestTraces,
  most: number,
): Finding[] {
  return invocations.filter(isWork).flatMap((invocation) => {
    const isItsEnd = ({ cause, subject }: Step): boolean => cause === 'done' && subject === invocation;
    const waiting = strandedAmong(
      hangs.ending,
      (place) => isClosing(place.state) || hangs.doomed.has(place),
      (step) => comesByItself(step) && !isItsEnd(step),
    ).filter(({ edges }) => edges.some(({ move }) => isItsEnd(move)));
    if (waiting.length === 0 || endsByItself(invocation.machine, most)) return [];
    const { trace, dependsOn } = ways.witness(waiting);
    const witness = { trace: [...trace, `${invocation.name} never finishes`], dependsOn };
    return [finding('endless-invoke', invocation.node, advice.endlessInvoke(invocation), witness)];
  });
}

export function unhandledFailures({ invocations, places }: Survey, ways: ShortestTraces): Finding[] {
  return invocations.filter(isWork).flatMap((invocation) => {
    const failure = ({ edges }: Place): Step | undefined =>
      edges.find(({ move }) => move.subject === invocation && move.to.at.status === 'error')?.move;
    const exposed = places.filter(failure);
    if (exposed.length === 0) return [];
    const words = advice.unhandledFailure(invocation);
    return [finding('unhandled-failure', invocation.node, words, ways.witness(exposed, failure))];
  });
}
