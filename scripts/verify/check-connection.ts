import type { ConnectionMachineEvent } from 'lastword/machines';
import type { AnyStateMachine } from 'xstate';
import { armedTimers, movesOf } from './connection-moves.ts';
import {
  connectionClaims,
  contextOf,
  isSilentClose,
  Turn,
  type ConnectionProperty,
  type World,
} from './connection-world.ts';
import { explore, findStall, findStranded } from './properties.ts';
import { Subject } from './subject.ts';
import { verdictOn, type Verdict } from './verdict.ts';

/** How large the surroundings are. */
export interface ConnectionBounds {
  /** How many parts the handler may write. Default 3: one each for the queue, the kernel and the peer. */
  readonly parts?: number;
  /** The handshakes with which a connection may begin. Default: all that the runtime uses. */
  readonly handshakes?: readonly (readonly string[])[];
  /** Events that the handler and the acceptor never send. Default: none. */
  readonly without?: readonly ConnectionMachineEvent['type'][];
}

const HANDSHAKES = [
  ...[[], ['proxyHeader']].flatMap((a) =>
    [[], ['tls']].flatMap((b) => [[], ['admission']].map((c) => [...a, ...b, ...c])),
  ),
  ['dial'],
  ['dial', 'tls'],
];

/** Users can turn these off, so no promise may rest on them. */
const OPTIONAL_TIMERS = ['idle', 'read', 'frame', 'halfClosed'];

const UNTOUCHED: Omit<World, 'place' | 'unwritten'> = {
  queued: 0,
  inKernel: 0,
  atPeer: 0,
  wrote: false,
  fin: 'none',
  onWire: false,
  unread: false,
  held: false,
  inputEnd: 'none',
  peerFin: 'none',
  peerReset: 'none',
  socket: 'open',
  upgrading: false,
  refusalDue: false,
  seat: 'none',
  offered: false,
  served: false,
  reported: false,
  excused: false,
};

/** Explores a connection machine with an abstract handler, acceptor, kernel and peer. */
export function checkConnection(
  machine: AnyStateMachine,
  { parts = 3, handshakes = HANDSHAKES, without = [] }: ConnectionBounds = {},
): Verdict<ConnectionProperty> {
  const subject = new Subject<ConnectionMachineEvent>(machine);
  const graph = explore<World, ConnectionProperty>({
    starts: handshakes.map((steps) => {
      const first = subject.start({ steps });
      const turn = new Turn(
        subject,
        { place: first.to, unwritten: parts, ...UNTOUCHED },
        'A client connects.',
      );
      turn.take(first);
      return turn;
    }),
    key: (world) =>
      world.reported && world.excused
        ? `over ${subject.numberOf(world.place)}`
        : Object.values({ ...world, place: subject.numberOf(world.place) }).join(),
    moves: movesOf(subject, without),
  });

  const isDraining = ({ place }: World): boolean => place.state.startsWith('draining');
  const draining = graph.vertices.filter(({ state }) => isDraining(state));
  const isClean = (world: World): boolean => contextOf(world).ending === 'clean';
  const isUnheard = (world: World): boolean => isSilentClose(world) && (world.onWire || world.unread);
  const undisturbed = graph.vertices.filter(
    ({ state }) => !state.excused && !isUnheard(state) && (isDraining(state) || isClean(state)),
  );
  const sureTimers = (world: World): string[] =>
    armedTimers(world).flatMap(({ name }) => (OPTIONAL_TIMERS.includes(name) ? [] : name));
  return verdictOn(graph, subject.coverage, connectionClaims, [
    ['drainEnds', findStall(draining, sureTimers)],
    ['drainsClean', findStranded(undisturbed, isClean)],
    ['canClose', findStranded(graph.vertices, (world) => world.reported)],
  ]);
}
