import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { LastwordError } from '../../base/errors.js';
import { nodesOf, type Invocation } from './definition.js';
import { explore } from './graph.js';
import { ownEventsOf, type OwnEvents } from './own-events.js';
import { ProtocolModel } from './protocol-model.js';
import type { Place } from './model-state.js';
import { StubbedMachine } from './stubbed-machine.js';

/** Everything that can happen to a machine. */
export interface Survey {
  readonly places: readonly Place[];
  readonly invocations: readonly Invocation[];
  readonly unreached: readonly AnyStateNode[];
}

/** XState's time for a step grows with the active states, so the limit on steps counts each for as many. */
const WORK_PER_SITUATION = 10;

function counter(machine: AnyStateMachine, most: number, scale: number): (amount?: number) => void {
  let count = 0;
  return (amount = 1) => {
    count += amount;
    if (count <= most * scale) return;
    throw new LastwordError(
      'ERR_CHECK_TOO_LARGE',
      `The machine ${machine.id} was not checked: it takes the work of more than ${most} situations. Parallel ` +
        'regions multiply them, so move an independent region into an invoked machine, or raise maxSituations.',
    );
  };
}

function surveyWith(machine: AnyStateMachine, events: OwnEvents, most: number): Survey {
  const stubbed = new StubbedMachine(machine, counter(machine, most, WORK_PER_SITUATION));
  const model = new ProtocolModel(machine, stubbed, events, counter(machine, most, 1));
  const places = explore(model);
  const unreached = nodesOf(machine.root).filter(
    (node) => node.type !== 'history' && !stubbed.entered.has(node),
  );
  return { places, invocations: model.invocations, unreached };
}

/** An event that the machine raises is taken for its private one, unless a state is reached only if others send it. */
export function survey(machine: AnyStateMachine, most: number): Survey {
  const events = ownEventsOf(machine);
  const narrow = surveyWith(machine, events, most);
  if (narrow.unreached.length === 0 || events.raised.length === 0) return narrow;
  const wide = surveyWith(machine, { ...events, sent: [...events.sent, ...events.raised] }, most);
  return wide.unreached.length < narrow.unreached.length ? wide : narrow;
}
