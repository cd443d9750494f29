import { workMachine, type ConnectionMachineEvent } from 'lastword/machines';
import type { AnyStateMachine } from 'xstate';
import {
  acceptorClaims,
  Round,
  type AcceptorProperty,
  type Client,
  type Office,
  type Subjects,
} from './acceptor-world.ts';
import { explore, findStall, findStranded } from './properties.ts';
import { Subject } from './subject.ts';
import { verdictOn, type Verdict } from './verdict.ts';

type Option = readonly [label: string, act: (round: Round, office: Office) => void];

/** What moves a client on, by the start of its state. Its bytes and FINs are left to the connection's check. */
const clientEvents: readonly [string, string, ConnectionMachineEvent, Partial<Client>?][] = [
  ['accepting.handshaking', 'ends its handshake', { type: 'step.done' }],
  ['accepting.refusing', 'is sent its refusal', { type: 'close', cause: 'close' }, { told: true }],
  ['active', 'is closed by its handler', { type: 'close', cause: 'close' }],
  ['draining.flushing', 'is flushed', { type: 'flushed' }],
  ['draining.lingering', 'sends FIN', { type: 'peer.fin' }],
  ['', 'resets', { type: 'peer.reset' }, { left: true }],
  ['active', 'resets, and its handler works on', { type: 'peer.reset' }, { left: true, worksOn: true }],
];

/** Nobody connects while so many are in the backlog or work on. */
const MOST_OUTSIDE = 2;

/** A drain can refuse a client in `admission` at once. It has to wait for one in `tls`. */
const arrivals = [
  ['', []],
  [' and awaits admission', ['admission']],
  [' and starts TLS', ['tls']],
] as const;

/** The runtime holds off the cut while it takes the backlog. It takes each client unasked, as a timer fires. */
function armedTimers({ port, place }: Office): string[] {
  return port === 'emptying' ? ['backlog'] : place.timers.map(({ name }) => name);
}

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
  for (const patient of closing ? [false] : [false, true]) {
    yield [
      `close(${patient ? '{ waitForHandlers: true }' : ''}) is called.`,
      (round, office) => {
        office.closing = true;
        office.patient ||= patient;
        round.send({ type: 'close' });
      },
    ];
  }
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

function* systemOptions(
  { port, clients, stragglers, backlog, place }: Office,
  mostClients: number,
): Generator<Option> {
  for (const works of port === 'binding' ? [true, false] : []) {
    yield [
      works ? 'The port is bound.' : 'The bind fails.',
      (round, office) => {
        office.port = works ? 'bound' : 'free';
        // Without a port there is no drain, so nothing waits for the handlers of an earlier run.
        office.patient &&= works;
        round.send(works ? { type: 'bound' } : { type: 'bind.failed' });
      },
    ];
  }
  if (port === 'bound') yield ['An accept fails.', (round) => round.send({ type: 'backOff' })];
  if (
    port === 'bound' &&
    backlog + stragglers.length < MOST_OUTSIDE &&
    clients.length + stragglers.length + backlog < mostClients
  ) {
    yield ["A client connects, and is in the kernel's backlog.", (_, office) => office.backlog++];
  }
  for (const [how, steps] of backlog > 0 ? arrivals : []) {
    yield [
      `A client is accepted${how}.`,
      (round) => {
        round.fires = 'backlog';
        round.takeFromBacklog(steps);
      },
    ];
  }
  for (const { name, event } of port === 'emptying' ? [] : place.timers) {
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
        .filter(({ name }) => name === 'queue' || name === 'handshake')
        .map(({ event }) => ['', 'waits too long', event] as const),
    ];
    for (const [, what, event, changes] of events) {
      yield [
        `A client in ${place.state} ${what}.`,
        (round, office) => {
          const client = office.clients[index];
          if (client) round.tell(Object.assign(client, changes), event);
        },
      ];
    }
  }
}

function* stragglerOptions({ stragglers }: Office): Generator<Option> {
  for (const [index, { place }] of stragglers.entries()) {
    const events = [
      ['finishes', { type: 'finished' }, false] as const,
      ...place.timers.map(({ event }) => ['stalls', event, true] as const),
    ];
    for (const [what, event, worksOn] of events) {
      yield [
        `A handler whose socket has closed ${what}.`,
        (round, office) => {
          const straggler = office.stragglers[index];
          if (!straggler) return;
          straggler.atWork &&= worksOn;
          round.tellStraggler(straggler, event);
        },
      ];
    }
  }
}

/**
 * Explores an acceptor machine with one or two slots, a queue of one, and clients that run a connection machine.
 * Any number come and go, `mostClients` at a time. The default of 4 fills slots and queue, with one to refuse.
 * Those in the backlog count, and so do handlers that work on.
 */
export function checkAcceptor(
  machine: AnyStateMachine,
  connectionMachine: AnyStateMachine,
  mostClients = 4,
  work: AnyStateMachine = workMachine,
): Verdict<AcceptorProperty> {
  const subjects: Subjects = {
    acceptor: new Subject(machine),
    connection: new Subject(connectionMachine),
    work: new Subject(work),
  };
  const { to: place } = subjects.acceptor.start();
  const idle: Office = {
    place,
    clients: [],
    stragglers: [],
    backlog: 0,
    limit: 1,
    port: 'free',
    running: false,
    suspended: false,
    closing: false,
    patient: false,
  };
  const graph = explore<Office, AcceptorProperty>({
    starts: [new Round(subjects, idle, 'An acceptor is made, with one slot.').finish()],
    key: (office) =>
      Object.values({
        ...office,
        place: subjects.acceptor.numberOf(office.place),
        // Clients differ only in where they are.
        clients: office.clients
          .map(
            (client) =>
              `${subjects.connection.numberOf(client.place)}${client.seat}${client.told ? '!' : ''}`,
          )
          .sort(),
        stragglers: office.stragglers.map(({ place, atWork }) => `${place.state}${atWork ? '' : '!'}`).sort(),
      }).join(),
    moves: (office) =>
      [
        ...userOptions(office),
        ...systemOptions(office, mostClients),
        ...clientOptions(office),
        ...stragglerOptions(office),
      ].map(([label, act]) => {
        const round = new Round(subjects, office, label);
        act(round, round.to);
        return round.finish();
      }),
  });

  // A bind is always answered, and cannot be hurried.
  const closing = graph.vertices.filter(({ state }) => state.closing && state.port !== 'binding');
  return verdictOn(graph, subjects.acceptor.coverage, acceptorClaims, [
    ['drainEnds', findStall(closing, armedTimers)],
    ['canClose', findStranded(graph.vertices, (office) => !office.running)],
  ]);
}
