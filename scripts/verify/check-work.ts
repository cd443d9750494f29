import type { WorkMachineEvent } from 'lastword/machines';
import type { AnyStateMachine } from 'xstate';
import type { CachedState, CachedTransition } from '#src/core/engine/transition-cache.js';
import { explore, findStall, type Move } from './properties.ts';
import { describeStep, Subject } from './subject.ts';
import { verdictOn, type Verdict } from './verdict.ts';

const claims = {
  input: 'input that outlives its socket is delivered or counted, and is dropped only by a cut',
  stallEnds: 'timers alone end the work of a handler that stalls',
  letsGo: 'a stall or a cut stops the reply, and a cut frees the input',
  finishesOnce: 'the end of the work is reported once, when the handler has finished',
};

type Property = keyof typeof claims;

const MESSAGES = 2;

/** Each message is held, taken or dropped. `counted` is what the outcome says. */
interface Work {
  place: CachedState;
  held: number;
  taken: number;
  counted: number;
  atWork: boolean;
  replying: boolean;
  reported: boolean;
}

type Option = readonly [
  label: string,
  event: WorkMachineEvent | CachedTransition['event'] | undefined,
  changes?: Partial<Work>,
];

const isWorking = ({ place }: Work): boolean => place.state === 'working';

function* optionsAt({ place, held, taken, counted, atWork }: Work): Generator<Option> {
  // A message that was counted stays readable, and leaves the count when it is taken.
  const afterTaking = { held: held - 1, taken: taken + 1, counted: Math.max(counted - 1, 0) };
  if (held > 0) yield ['The handler takes a message.', undefined, afterTaking];
  if (atWork) yield ['The handler finishes.', { type: 'finished' }, { atWork: false, replying: false }];
  yield ['Its acceptor closes.', { type: 'release' }];
  yield ['The memory is needed.', { type: 'cut' }];
  for (const { name, event } of place.timers) yield [`The ${name} timeout fires.`, event];
}

function take(
  subject: Subject<WorkMachineEvent>,
  from: Work,
  [what, event, changes]: Option,
): Move<Work, Property> {
  const step = event && subject.step(from.place, event);
  const work = { ...from, ...changes, place: step?.to ?? from.place };
  const fires = from.place.timers.find((timer) => timer.event === event)?.name;
  const isCut = event?.type === 'cut' && isWorking(from);
  const breaks: Property[] = [];
  let label = step ? `${what} ${describeStep(step)}` : what;
  for (const action of step?.summary.actions ?? []) {
    if (action === 'stopReply') work.replying = false;
    if (action === 'countUnread') work.counted = MESSAGES - work.taken;
    if (action === 'discardInput') {
      if (work.held > 0 && !isCut) breaks.push('input');
      work.held = 0;
    }
    if (action === 'reportFinished') {
      if (work.reported) breaks.push('finishesOnce');
      work.reported = true;
    }
  }
  const awaited = isWorking(work) ? work.held : 0;
  if (work.taken + work.counted + awaited !== MESSAGES) {
    breaks.push('input');
    label += ' Input is neither delivered nor counted.';
  }
  if (((isCut || fires) && work.replying) || (isCut && work.held > 0)) breaks.push('letsGo');
  if (work.reported === work.atWork) breaks.push('finishesOnce');
  return {
    label,
    to: work,
    breaks,
    fires,
    postpones: event ? (step?.started.map(({ name }) => name) ?? []) : ['stalled'],
  };
}

/** Explores a work machine with a handler that has two messages left, and may take them, finish or stall. */
export function checkWork(machine: AnyStateMachine): Verdict<Property> {
  const subject = new Subject<WorkMachineEvent>(machine);
  const place = subject.start().to;
  const first: Work = {
    place,
    held: MESSAGES,
    taken: 0,
    counted: 0,
    atWork: true,
    replying: true,
    reported: false,
  };
  const graph = explore<Work, Property>({
    starts: [{ label: 'The socket closes, with two messages left.', to: first, breaks: [] }],
    key: (work) => Object.values({ ...work, place: subject.numberOf(work.place) }).join(),
    moves: (work) => [...optionsAt(work)].map((option) => take(subject, work, option)),
  });
  const working = graph.vertices.filter(({ state }) => isWorking(state));
  return verdictOn(graph, subject.coverage, claims, [
    ['stallEnds', findStall(working, (work) => work.place.timers.map(({ name }) => name))],
  ]);
}
