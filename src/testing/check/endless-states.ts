import type { AnyStateMachine } from 'xstate';
import { codeOf } from '../../base/errors.js';
import { memoize } from '../../base/memoize.js';
import { stateName } from '../../handlers/protocol/delivery-rules.js';
import { strandedAmong } from './liveness.js';
import { comesByItself, isClosing, type Place } from './model-state.js';
import { survey } from './explore-machine.js';

/** Small enough to answer within a fraction of a second. */
const MOST_SITUATIONS = 5000;

const placesOf = memoize((machine: AnyStateMachine): readonly Place[] => {
  try {
    return survey(machine, MOST_SITUATIONS).places;
  } catch (error) {
    if (codeOf(error) !== 'ERR_CHECK_TOO_LARGE') throw error;
    return [];
  }
});

/**
 * The states from which a machine that is left alone neither closes nor comes to rest, whatever its guards say. For a
 * machine too large to tell, there are none.
 */
export function endlessStates(machine: AnyStateMachine, afterFin: boolean): Set<string> {
  const places = placesOf(machine).filter(
    ({ state }) => isClosing(state) || (state.drain === 'none' && (state.fin !== 'none') === afterFin),
  );
  const stops = ({ state }: Place): boolean => isClosing(state) || state.timers.length === 0;
  const endless = new Set(
    strandedAmong(places, stops, (step) => comesByItself(step) || step.cause === 'failure'),
  );
  const nameOf = ({ state }: Place): string => stateName(state.at.value);
  const names = new Set([...endless].map(nameOf));
  // The rules close a connection in the state where it waits, so a closed one says nothing against that state.
  for (const place of places) if (!endless.has(place) && !place.state.closed) names.delete(nameOf(place));
  return names;
}
