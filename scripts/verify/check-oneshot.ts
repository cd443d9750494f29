import type { OneshotMachineEvent } from 'lastword/machines';
import type { AnyStateMachine } from 'xstate';
import type { CachedState, CachedTransition } from '#src/core/engine/transition-cache.js';
import { explore, findStall, findStranded, type Move } from './properties.ts';
import { describeStep, Subject } from './subject.ts';
import { verdictOn, type Verdict } from './verdict.ts';

const claims = {
  settlesOnce: 'an accept settles at most once, and no client is activated without one',
  settles: 'an accept settles on a client, cancel, abort or close, or else at its timeout',
  answers: 'every client is activated, queued or refused, and the queue keeps its limit',
  nothingLeft: 'once closed, there is no port, waiting client or timer',
  canClose: 'no state is dead: closed can be reached from each',
};

type Property = keyof typeof claims;

const QUEUE_LIMIT = 2;

interface Desk {
  place: CachedState;
  port: 'free' | 'binding' | 'bound';
  waiting: number;
  /** A call of `accept` has not settled. */
  pending: boolean;
  /** The port has closed, and clients may still come from its backlog or out of a handshake. */
  late: boolean;
}

type Option = readonly [
  label: string,
  event: OneshotMachineEvent | CachedTransition['event'],
  changes?: Partial<Desk>,
];

function* optionsAt({ place, port, waiting, pending, late }: Desk): Generator<Option> {
  if (port === 'free') yield ['It opens.', { type: 'open' }, { late: false }];
  if (late) yield ['A latecomer is ready.', { type: 'client', room: true }];
  if (port === 'binding') {
    yield ['The port is bound.', { type: 'bound' }, { port: 'bound' }];
    yield ['The bind fails.', { type: 'bind.failed' }, { port: 'free' }];
    // Nobody has the acceptor before it is bound.
    return;
  }
  if (port === 'bound') yield ['A client connects.', { type: 'client', room: waiting < QUEUE_LIMIT }];
  if (port === 'bound' && !pending) {
    yield ['accept() is called.', { type: 'accept', waiting: waiting > 0 }, { pending: true }];
  }
  yield ['cancel() is called.', { type: 'cancel' }];
  yield ['The signal is aborted.', { type: 'abort' }];
  yield ['close() is called.', { type: 'close' }];
  for (const { name, event } of place.timers) yield [`The ${name} timeout fires.`, event];
}

function take(subject: Subject<OneshotMachineEvent>, from: Desk, option: Option): Move<Desk, Property> {
  const [label, event, changes] = option;
  const step = subject.step(from.place, event);
  const desk = { ...from, ...changes, place: step?.to ?? from.place };
  const breaks: Property[] = [];
  let answers = 0;
  for (const action of step?.summary.actions ?? []) {
    if (action === 'bind') desk.port = 'binding';
    if (action === 'stopListening') Object.assign(desk, { port: 'free', late: true });
    if (action === 'refuseWaiting') desk.waiting = 0;
    if (action === 'queueClient') desk.waiting++;
    if (action === 'activateNext') desk.waiting--;
    if (action.endsWith('Client')) answers++;
    if (action.startsWith('activate') || action === 'rejectAccept') {
      if (!desk.pending) breaks.push('settlesOnce');
      desk.pending = false;
    }
  }
  const waiting = Math.min(Math.max(desk.waiting, 0), QUEUE_LIMIT);
  if (answers !== (event.type === 'client' ? 1 : 0) || waiting !== desk.waiting) breaks.push('answers');
  if (desk.pending && (event.type !== 'accept' || waiting > 0)) breaks.push('settles');
  const isClosed = event.type === 'close' || desk.place.state === 'closed';
  if (isClosed && (desk.port !== 'free' || waiting + desk.place.timers.length > 0))
    breaks.push('nothingLeft');
  return {
    label: step ? `${label} ${describeStep(step)}` : label,
    to: { ...desk, waiting },
    breaks,
    fires: from.place.timers.find((timer) => timer.event === event)?.name,
    postpones: step?.started.map(({ name }) => name) ?? [],
  };
}

/** Explores a one-shot machine with a caller, and any number of clients of which two may wait. */
export function checkOneshot(machine: AnyStateMachine): Verdict<Property> {
  const subject = new Subject<OneshotMachineEvent>(machine);
  const idle: Desk = { place: subject.start().to, port: 'free', waiting: 0, pending: false, late: false };
  const graph = explore<Desk, Property>({
    starts: [{ label: 'A one-shot acceptor is made.', to: idle, breaks: [] }],
    key: ({ place, port, waiting, pending, late }) =>
      [subject.numberOf(place), port, waiting, pending, late].join(),
    moves: (desk) => [...optionsAt(desk)].map((option) => take(subject, desk, option)),
  });
  const pending = graph.vertices.filter(({ state }) => state.pending);
  return verdictOn(graph, subject.coverage, claims, [
    ['settles', findStall(pending, ({ place }) => place.timers.map(({ name }) => name))],
    ['canClose', findStranded(graph.vertices, ({ place }) => place.state === 'closed')],
  ]);
}
