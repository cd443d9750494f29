import type { ClientMachineEvent } from 'lastword/machines';
import type { AnyStateMachine } from 'xstate';
import type { CachedState, CachedTransition } from '#src/core/engine/transition-cache.js';
import { explore, findStall, type Move } from './properties.ts';
import { describeStep, Subject } from './subject.ts';
import { verdictOn, type Verdict } from './verdict.ts';

const claims = {
  oneAtATime: 'there is one socket at most, and each connection gets one handler',
  backsOff: 'a wait comes before each further attempt, and only a connection that has lasted shortens it',
  recovers: 'a connection that has lasted makes the next wait the shortest',
  keepsTrying: 'with no socket, timers alone lead to another attempt',
  stopsAtClose: 'close() ends the attempts and tells the handler, and nobody is cut before the timeout',
  drainEnds: 'after close(), timers alone lead to closed',
  drainsEarly: 'a drain ends as soon as it has nothing to wait for',
  nothingLeft: 'once closed, there is no socket, timer or uncounted handler, and that is reported once',
};

type Property = keyof typeof claims;

interface World {
  place: CachedState;
  socket: 'none' | 'dialing' | 'unserved' | 'served' | 'told';
  /** A handler that a drain would wait for is at work, though its socket has closed. */
  working: boolean;
  /** Since the last attempt began: a longer wait has been chosen, and it has run out. */
  wait: 'due' | 'chosen' | 'over';
  /** The next wait is longer than the first. */
  lengthened: boolean;
  /** This connection has been open for the `stable` delay. */
  lasted: boolean;
  closing: boolean;
  reports: number;
}

type Event = ClientMachineEvent | CachedTransition['event'];
type Option = readonly [label: string, event: Event | undefined, changes?: Partial<World>];

function* optionsAt({ place, socket, working }: World): Generator<Option> {
  const ended = { socket: 'none', lasted: false } as const;
  if (socket === 'dialing') {
    yield ['The server answers.', { type: 'connected' }, { socket: 'unserved' }];
    yield ['The attempt fails.', { type: 'disconnected' }, ended];
  } else if (socket !== 'none') {
    yield ['The connection ends.', { type: 'disconnected' }, ended];
    yield [
      'The connection ends, and its handler works on.',
      { type: 'disconnected' },
      { ...ended, working: true },
    ];
  }
  if (working) yield ['The handler finishes.', undefined, { working: false }];
  yield ['close() is called.', { type: 'close' }, { closing: true }];
  for (const { name, event } of place.timers) yield [`The ${name} timeout fires.`, event];
}

/** Does to the world what the runtime does for a step's actions, and returns what that breaks. */
function perform(world: World, step: CachedTransition, fires: string | undefined): Property[] {
  const breaks: Property[] = [];
  world.place = step.to;
  for (const action of step.summary.actions) {
    if (action === 'dial') {
      if (world.socket !== 'none') breaks.push('oneAtATime');
      if (world.wait !== 'over') breaks.push('backsOff');
      Object.assign(world, { socket: 'dialing', wait: 'due' });
    } else if (action === 'startHandler') {
      if (world.socket !== 'unserved') breaks.push('oneAtATime');
      world.socket = 'served';
    } else if (action === 'lengthenBackOff') {
      Object.assign(world, { wait: 'chosen', lengthened: true });
    } else if (action === 'resetBackOff') {
      if (!world.lasted) breaks.push('backsOff');
      world.lengthened = false;
    } else if (action === 'cutConnection') {
      if (fires !== 'drain') breaks.push('stopsAtClose');
      Object.assign(world, { socket: 'none', working: false });
    }
    if (action === 'abortDial' && world.socket === 'dialing') world.socket = 'none';
    if (action === 'shutDownConnection' && world.socket === 'served') world.socket = 'told';
    if (action === 'reportClosed') world.reports = Math.min(world.reports + 1, 2);
  }
  return breaks;
}

const isIdle = ({ socket, working }: World): boolean => socket === 'none' && !working;
const isClosed = ({ place }: World): boolean => place.state === 'closed';

function brokenIn(world: World): Property[] {
  const { place, socket, closing, reports } = world;
  const broken: Partial<Record<Property, boolean>> = {
    oneAtATime: socket === 'unserved',
    recovers: world.lasted && world.lengthened,
    stopsAtClose: closing && (socket === 'dialing' || socket === 'served'),
    drainsEarly: closing && isIdle(world) && !isClosed(world),
    nothingLeft: isClosed(world) ? !isIdle(world) || place.timers.length > 0 || reports !== 1 : reports > 0,
  };
  return (Object.keys(broken) as Property[]).filter((property) => broken[property]);
}

function take(subject: Subject<ClientMachineEvent>, from: World, option: Option): Move<World, Property> {
  const [label, event, changes] = option;
  const world = { ...from, ...changes };
  const fires = from.place.timers.find((timer) => timer.event === event)?.name;
  if (fires === 'backOff' && world.wait === 'chosen') world.wait = 'over';
  if (fires === 'stable') world.lasted = true;

  const steps: CachedTransition[] = [];
  const breaks: Property[] = [];
  const send = (sent: Event): void => {
    const step = subject.step(world.place, sent);
    if (!step) return;
    steps.push(step);
    breaks.push(...perform(world, step, fires));
  };
  if (event) send(event);
  // The runtime looks when it is asked to, and when the last socket or handler goes.
  const asked = steps.some(({ summary }) => summary.actions.includes('awaitDrained'));
  if (isIdle(world) && (asked || !isIdle(from))) send({ type: 'drained' });
  return {
    label: [label, ...steps.map(describeStep)].join(' '),
    to: world,
    breaks: [...breaks, ...brokenIn(world)],
    fires,
    postpones: steps.flatMap(({ started }) => started.map(({ name }) => name)),
  };
}

/** Explores a client machine with a server that may refuse, accept or close at any time, and a caller of `close`. */
export function checkClient(machine: AnyStateMachine): Verdict<Property> {
  const subject = new Subject<ClientMachineEvent>(machine);
  const first = subject.start();
  const start: World = {
    place: first.to,
    socket: 'none',
    working: false,
    wait: 'over',
    lengthened: false,
    lasted: false,
    closing: false,
    reports: 0,
  };
  const breaks = perform(start, first, undefined);
  const graph = explore<World, Property>({
    starts: [{ label: `A client is made. ${describeStep(first)}`, to: start, breaks }],
    key: ({ place, ...rest }) => JSON.stringify([subject.numberOf(place), rest]),
    moves: (world) => [...optionsAt(world)].map((option) => take(subject, world, option)),
  });
  const stallWhere = (inRegion: (world: World) => boolean) =>
    findStall(
      graph.vertices.filter(({ state }) => inRegion(state)),
      ({ place }) => place.timers.map(({ name }) => name),
    );
  return verdictOn(graph, subject.coverage, claims, [
    ['keepsTrying', stallWhere(({ socket, closing }) => socket === 'none' && !closing)],
    ['drainEnds', stallWhere((world) => world.closing && !isClosed(world))],
  ]);
}
