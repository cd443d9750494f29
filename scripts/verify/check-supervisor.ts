import type { SupervisorMachineEvent } from 'lastword/machines';
import type { AnyStateMachine } from 'xstate';
import type { CachedState, CachedTransition } from '#src/core/engine/transition-cache.js';
import { explore, findStall, type Move } from './properties.ts';
import { describeStep, Subject } from './subject.ts';
import { verdictOn, type Verdict } from './verdict.ts';

const claims = {
  oneActor: 'one actor runs at most, and until the stop a wait comes before each restart',
  told: 'the others are told of each restart, and of the crash that has none',
  mail: 'an event waits through a restart, and is reported once no actor will take it',
  comesBack: 'after a crash with a restart left, timers alone start a new actor',
  stopEnds: 'after a stop, timers alone end the actor, and that is reported once',
};

type Property = keyof typeof claims;

interface World {
  place: CachedState;
  /** `due` has crashed with a restart left, and `gone` has finished or failed for good. */
  actor: 'new' | 'running' | 'crashed' | 'due' | 'gone';
  again: boolean;
  mail: boolean;
  asked: boolean;
  stop: 'none' | 'called' | 'reported';
}

type Option = readonly [
  label: string,
  event?: SupervisorMachineEvent | CachedTransition['event'] | undefined,
  changes?: Partial<World>,
];

function* optionsAt({ place, actor, mail, asked, stop }: World): Generator<Option> {
  if (stop === 'reported') return;
  if (actor === 'new') {
    yield ['The acceptor opens.', { type: 'start' }];
    return;
  }
  if (actor !== 'gone') yield ['An event is sent.', undefined, { mail: true }];
  if (actor === 'running') {
    yield ['The actor takes its events.', undefined, { mail: false }];
    yield ['It reaches its final state.', { type: 'done' }, { actor: 'gone' }];
    yield ['It throws.', { type: 'crashed', again: true }, { actor: 'crashed', again: true }];
    yield [
      'It throws once too often.',
      { type: 'crashed', again: false },
      { actor: 'crashed', again: false },
    ];
    if (asked && !mail) yield ['It has nothing left to do.', { type: 'idle' }];
  }
  if (stop === 'none') yield ['The drain ends.', { type: 'stop' }, { stop: 'called' }];
  for (const { name, event } of place.timers) yield [`The ${name} timeout fires.`, event];
}

function take(subject: Subject<SupervisorMachineEvent>, from: World, option: Option): Move<World, Property> {
  const [label, event, changes] = option;
  const world = { ...from, ...changes };
  const fires = from.place.timers.find((timer) => timer.event === event)?.name;
  const step = event && subject.step(from.place, event);
  const actions = step?.summary.actions ?? [];
  const breaks: Property[] = [];
  world.place = step?.to ?? from.place;
  for (const action of actions) {
    if (action === 'startActor') {
      if (world.actor !== 'new' && (world.actor !== 'due' || !fires)) breaks.push('oneActor');
      world.actor = 'running';
    } else if (action === 'stopActor') {
      world.actor = world.actor === 'crashed' && world.again ? 'due' : 'gone';
    } else if (action === 'replaceActor') {
      if (world.actor !== 'crashed' || world.stop === 'none') breaks.push('oneActor');
      world.actor = 'running';
    } else if (action === 'dropMail') {
      if (world.actor !== 'gone' && world.stop === 'none') breaks.push('mail');
      world.mail = false;
    } else if (action === 'reportStopped') {
      if (world.stop !== 'called' || world.actor === 'running' || world.place.timers.length > 0)
        breaks.push('stopEnds');
      world.stop = 'reported';
    }
    if (action === 'askToFinish') world.asked = true;
  }
  const restarted = from.actor === 'due' && world.actor === 'running';
  const failed = changes?.again === false && world.stop === 'none';
  if (restarted !== actions.includes('tellRestarted') || failed !== actions.includes('tellFailed'))
    breaks.push('told');
  if (world.actor === 'crashed') breaks.push('oneActor');
  if (world.mail && (world.actor === 'gone' || world.stop === 'reported')) breaks.push('mail');
  return {
    label: step ? `${label} ${describeStep(step)}` : label,
    to: world,
    breaks,
    fires,
    postpones: step?.started.map(({ name }) => name) ?? [],
  };
}

/** Explores a supervisor with an actor that may throw, finish or stall at any time. */
export function checkSupervisor(machine: AnyStateMachine): Verdict<Property> {
  const subject = new Subject<SupervisorMachineEvent>(machine);
  const place = subject.start().to;
  const start: World = { place, actor: 'new', again: false, mail: false, asked: false, stop: 'none' };
  const graph = explore<World, Property>({
    starts: [{ label: 'A shared actor is defined.', to: start, breaks: [] }],
    key: ({ place, ...rest }) => JSON.stringify([subject.numberOf(place), rest]),
    moves: (world) => [...optionsAt(world)].map((option) => take(subject, world, option)),
  });
  const stallWhere = (inRegion: (world: World) => boolean) =>
    findStall(
      graph.vertices.filter(({ state }) => inRegion(state)),
      ({ place }) => place.timers.map(({ name }) => name),
    );
  return verdictOn(graph, subject.coverage, claims, [
    ['comesBack', stallWhere(({ actor, stop }) => actor === 'due' && stop === 'none')],
    ['stopEnds', stallWhere(({ stop }) => stop === 'called')],
  ]);
}
