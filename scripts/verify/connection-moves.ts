/** All that the handler, the acceptor, the runtime, the kernel, the peer and the clock can do, at any moment. */
import type { ConnectionMachineEvent } from 'lastword/machines';
import { intern } from '#src/core/engine/transition-cache.js';
import { contextOf, isSilentClose, isWaiting, Turn, type World } from './connection-world.ts';
import type { Subject } from './subject.ts';

interface Rule {
  readonly label: string;
  readonly when: (world: World) => boolean | undefined;
  /** Returning `false` says that nothing happened. */
  readonly act: (world: World, turn: Turn) => unknown;
}

const rule = (label: string, when: Rule['when'], act: Rule['act']): Rule => ({ label, when, act });
const isOpen = (world: World): boolean => world.socket === 'open';
const isLinked = (world: World): boolean => world.socket !== 'reset' && world.peerReset !== 'arrived';
const peerCanSend = (world: World): boolean => world.peerFin === 'none' && world.peerReset === 'none';
const isShaking = (world: World): boolean =>
  isOpen(world) && (world.upgrading || world.place.state.startsWith('accepting.handshaking'));
/** An unread socket may notice a FIN or an RST, but draining must not count on it. */
const mayNotice = ({ place }: World): boolean => place.tags.reading ?? !place.state.startsWith('draining');

/** These may come in any state. The machine ignores those that do not apply. */
const commands: readonly [string, ConnectionMachineEvent][] = [
  ['The handler closes.', { type: 'close', cause: 'close' }],
  ['The handler calls end().', { type: 'end' }],
  ['The handler aborts.', { type: 'abort', cause: 'abort' }],
  ['The handler starts TLS.', { type: 'startTls' }],
  ['The acceptor gives it a slot.', { type: 'activate' }],
  ['The acceptor refuses it.', { type: 'refuse', reason: 'full' }],
  ['The acceptor watches it.', { type: 'watch' }],
  ['The acceptor pauses it.', { type: 'pause' }],
  ['The acceptor resumes it.', { type: 'resume' }],
  ['The acceptor starts to drain.', { type: 'shutdown' }],
  ['The acceptor cuts it.', { type: 'cut', cause: 'shutdown' }],
];

const program: readonly Rule[] = [
  rule(
    'The handler writes.',
    (world) => world.place.tags.writable && world.unwritten > 0,
    (world, turn) => {
      world.unwritten--;
      turn.write();
    },
  ),
  rule(
    'The handler takes its input.',
    (world) => world.held && world.place.state.startsWith('active'),
    (world) => Object.assign(world, { held: false }),
  ),
];

const runtime: readonly Rule[] = [
  rule(
    'The runtime writes the refusal.',
    (world) => world.refusalDue && contextOf(world).cause === null,
    (world, turn) => {
      world.refusalDue = false;
      turn.write();
      turn.send({ type: 'close', cause: 'refused' });
    },
  ),
  rule(
    'The kernel takes more output.',
    (world) => isOpen(world) && isLinked(world) && world.queued > 0 && world.inKernel === 0,
    (world, turn) => {
      Object.assign(world, { queued: world.queued - 1, inKernel: 1 });
      turn.postpones.push('write');
    },
  ),
  rule(
    'The kernel takes our FIN.',
    (world) => isOpen(world) && world.fin === 'queued' && world.queued === 0 && !world.upgrading,
    (world) => Object.assign(world, { fin: 'sent' }),
  ),
  rule(
    'The runtime learns that all is flushed.',
    (world) => isOpen(world) && world.fin === 'sent',
    (world, turn) => {
      world.fin = 'confirmed';
      turn.send({ type: 'flushed' });
    },
  ),
  rule(
    'The runtime reads.',
    (world) => world.place.tags.reading && world.unread && !world.held && !world.upgrading,
    (world, turn) => {
      turn.read();
      turn.postpones.push('lingerIdle');
      if (isSilentClose(world)) turn.send({ type: 'peer.unheard' });
    },
  ),
  rule(
    "The runtime reads the peer's FIN.",
    (world) => isOpen(world) && mayNotice(world) && world.peerFin === 'arrived' && !world.unread,
    (world, turn) => {
      world.peerFin = 'seen';
      turn.send({ type: 'peer.fin' });
    },
  ),
  rule(
    "The runtime learns of the peer's RST.",
    (world) => isOpen(world) && mayNotice(world) && world.peerReset === 'arrived',
    (_, turn) => turn.send({ type: 'peer.reset' }),
  ),
  rule(
    'A write fails, and the runtime takes what the kernel holds.',
    (world) => isOpen(world) && world.peerReset === 'arrived' && world.queued > 0 && !world.upgrading,
    (world, turn) => {
      if (world.unread) turn.read();
      if (world.peerFin === 'arrived') {
        world.peerFin = 'seen';
        turn.send({ type: 'peer.fin' });
      }
      if (isOpen(world)) turn.send({ type: 'peer.reset' });
    },
  ),
  rule('A step of the handshake succeeds.', isShaking, (world, turn) => {
    world.upgrading = false;
    turn.send({ type: 'step.done' });
  }),
  rule('A step of the handshake fails.', isShaking, (_, turn) => {
    // The transport is dead either way, so the runtime falls back on a reset if the machine ignores the failure.
    if (!turn.send({ type: 'step.failed' })) turn.send({ type: 'peer.reset' });
  }),
];

const network: readonly Rule[] = [
  rule(
    'The peer sends more.',
    (world) => isLinked(world) && peerCanSend(world) && !world.onWire,
    (world) => Object.assign(world, { onWire: true }),
  ),
  rule(
    'The peer sends FIN.',
    (world) => isLinked(world) && peerCanSend(world),
    (world) => Object.assign(world, { peerFin: 'sent' }),
  ),
  rule(
    'The peer resets.',
    (world) => isOpen(world) && world.peerReset === 'none',
    (world) => Object.assign(world, { peerReset: 'sent', excused: true, atPeer: 0 }),
  ),
  rule(
    'The peer reads.',
    (world) => world.atPeer > 0,
    (world) => Object.assign(world, { atPeer: 0 }),
  ),
  rule(
    "Output reaches the peer's kernel.",
    (world) => world.peerReset === 'none' && world.inKernel > 0 && world.atPeer === 0,
    (world) => Object.assign(world, { inKernel: 0, atPeer: 1 }),
  ),
  rule(
    "The peer's bytes arrive.",
    (world) => isLinked(world) && world.onWire,
    (world, turn) => {
      Object.assign(world, { onWire: false, unread: true });
      if (!isOpen(world)) turn.sendReset('The socket is closed, so the kernel sends RST.');
    },
  ),
  rule(
    "The peer's FIN arrives.",
    (world) => isLinked(world) && world.peerFin === 'sent' && !world.onWire,
    (world) => Object.assign(world, { peerFin: 'arrived' }),
  ),
  rule(
    "The peer's RST arrives.",
    (world) => isOpen(world) && world.peerReset === 'sent',
    (world) => Object.assign(world, { peerReset: 'arrived', inKernel: 0, onWire: false }),
  ),
];

const FAREWELL_TIMERS = ['idle', 'read', 'frame'];

/** The machine's timers that can fire now. A paused connection has none. */
export function armedTimers(world: World): World['place']['timers'] {
  if (contextOf(world).paused) return [];
  const waiting = isWaiting(world);
  const idleOnly = ['idle', 'halfClosed'];
  const resting = [...(waiting ? idleOnly : ['write']), ...(world.peerFin === 'seen' ? ['read'] : [])];
  return world.place.timers.filter(({ name }) => !resting.includes(name));
}

/** Gives the moves from a world. `without` names commands that never come. */
export function movesOf(
  subject: Subject<ConnectionMachineEvent>,
  without: readonly string[],
): (world: World) => Turn[] {
  const sent = commands
    .filter(([, { type }]) => !without.includes(type))
    .map(([label, event]) => rule(label, isOpen, (_, turn) => turn.send(event)));
  const rules = [...program, ...sent, ...runtime, ...network];
  return (world) => movesFrom(subject, rules, world);
}

function movesFrom(subject: Subject<ConnectionMachineEvent>, rules: readonly Rule[], world: World): Turn[] {
  // Nothing is promised any more, and the machine has stopped.
  if (world.reported && world.excused) return [];
  const turns: Turn[] = [];
  for (const { label, when, act } of rules) {
    if (!when(world)) continue;
    const turn = new Turn(subject, world, label);
    if (act(turn.to, turn) !== false) turns.push(turn);
  }
  for (const { name, event } of armedTimers(world)) {
    const ways = [{ how: '', sent: event }];
    if (FAREWELL_TIMERS.includes(name))
      ways.push({ how: ', with a farewell', sent: intern({ type: event.type, farewell: true }) });
    for (const { how, sent } of ways) {
      const turn = new Turn(subject, world, `The ${name} timeout fires${how}.`);
      turn.fires = name;
      if (turn.send(sent)) turns.push(turn);
    }
  }
  return turns;
}
