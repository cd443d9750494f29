import type { ConnectionMachineEvent } from 'lastword/machines';
import type { AnyStateMachine } from 'xstate';
import {
  acceptorClaims,
  Round,
  type AcceptorProperty,
  type Office,
  type Subjects,
} from './acceptor-world.ts';
import { explore } from './graph.ts';
import { findStall, findStranded } from './liveness.ts';
import { Subject } from './subject.ts';
import { verdictOn, type Verdict } from './verdict.ts';

type Option = readonly [label: string, act: (round: Round, office: Office) => void];

/** What moves a client on, by the start of its state. Its bytes and FINs are left to the connection's check. */
const clientEvents: readonly [string, string, ConnectionMachineEvent][] = [
  ['accepting.handshaking', 'is admitted', { type: 'step.done' }],
  ['accepting.refusing', 'is sent its refusal', { type: 'close', cause: 'close' }],
  ['active', 'is closed by its handler', { type: 'close', cause: 'close' }],
  ['draining.flushing', 'is flushed', { type: 'flushed' }],
  ['draining.lingering', 'sends FIN', { type: 'peer.fin' }],
  ['', 'resets', { type: 'peer.reset' }],
];

function* userOptions({ running, port, closing, limit }: Office): Generator<Option> {
  if (!running) yield ['open() is called.', (round) => round.send({ type: 'open' })];
  yield [
    `The slots become ${3 - limit}.`,
    (round, office) => {
      office.limit = 3 - limit;
      round.countSlots();
    },
  ];
  if (!running) return;
  yield [
    'close() is called.',
    (round, office) => {
      office.closing = true;
      round.send({ type: 'close' });
    },
  ];
  // The runtime throws on these before the port is bound.
  if (port === 'binding') return;
  for (const connections of [false, true]) {
    yield [
      `suspend({ connections: ${String(connections)} }) is called.`,
      (round, office) => {
        office.suspended ||= !closing;
        round.send({ type: 'suspend', connections });
      },
    ];
  }
  yield [
    'resume() is called.',
    (round, office) => {
      office.suspended = false;
      round.send({ type: 'resume' });
    },
  ];
}

function* systemOptions({ port, clients, place }: Office, mostClients: number): Generator<Option> {
  for (const works of port === 'binding' ? [true, false] : []) {
    yield [
      works ? 'The port is bound.' : 'The bind fails.',
      (round, office) => {
        office.port = works ? 'bound' : 'free';
        round.send(works ? { type: 'bound' } : { type: 'bind.failed' });
      },
    ];
  }
  if (port === 'bound') yield ['An accept fails.', (round) => round.send({ type: 'backOff' })];
  if (port === 'bound' && clients.length < mostClients) {
    yield ['A client connects.', (round) => round.arrive([])];
    yield ['A client starts its handshake.', (round) => round.arrive(['admission'])];
  }
  for (const { name, event } of place.timers) {
    yield [
      `The ${name} timeout fires.`,
      (round) => {
        round.fires = name;
        round.send(event);
      },
    ];
  }
}

function* clientOptions({ clients }: Office): Generator<Option> {
  for (const [index, { place }] of clients.entries()) {
    const events = [
      ...clientEvents.filter(([state]) => place.state.startsWith(state)),
      ...place.timers
        .filter(({ name }) => name === 'queue')
        .map(({ event }) => ['', 'waits too long', event] as const),
    ];
    for (const [, what, event] of events) {
      yield [
        `A client in ${place.state} ${what}.`,
        (round, office) => {
          const client = office.clients[index];
          if (client) round.tell(client, event);
        },
      ];
    }
  }
}

/**
 * Explores an acceptor machine with one or two slots, a queue of one, and clients that run a connection machine.
 * Any number come and go, `mostClients` at a time. The default of 4 fills slots and queue, with one to refuse.
 */
export function checkAcceptor(
  machine: AnyStateMachine,
  connectionMachine: AnyStateMachine,
  mostClients = 4,
): Verdict<AcceptorProperty> {
  const subjects: Subjects = { acceptor: new Subject(machine), connection: new Subject(connectionMachine) };
  const { to: place } = subjects.acceptor.start();
  const idle: Office = {
    place,
    clients: [],
    limit: 1,
    port: 'free',
    running: false,
    suspended: false,
    closing: false,
  };
  const graph = explore<Office, AcceptorProperty>({
    starts: [new Round(subjects, idle, 'An acceptor is made, with one slot.').finish()],
    key: (office) =>
      Object.values({
        ...office,
        place: subjects.acceptor.numberOf(office.place),
        // Clients differ only in where they are.
        clients: office.clients
          .map((client) => `${subjects.connection.numberOf(client.place)}${client.seat}`)
          .sort(),
      }).join(),
    moves: (office) =>
      [...userOptions(office), ...systemOptions(office, mostClients), ...clientOptions(office)].map(
        ([label, act]) => {
          const round = new Round(subjects, office, label);
          act(round, round.to);
          return round.finish();
        },
      ),
  });

  // A bind is always answered, and cannot be hurried.
  const closing = graph.vertices.filter(({ state }) => state.closing && state.port !== 'binding');
  return verdictOn(graph, subjects.acceptor.coverage, acceptorClaims, [
    ['drainEnds', findStall(closing, (office) => office.place.timers.map(({ name }) => name))],
    ['canClose', findStranded(graph.vertices, (office) => !office.running)],
  ]);
}
