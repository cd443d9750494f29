/** Usual ways to lose a reply, input or a client. Each is the shipped machine with one thing changed. */
import { acceptorMachine, connectionMachine, workMachine } from 'lastword/machines';
import { createMachine, type AnyStateMachine } from 'xstate';

type Tree = Readonly<Record<string, unknown>>;

function withValue(tree: Tree, [key, ...rest]: readonly string[], value: unknown): Tree {
  if (key === undefined || !(key in tree)) throw new Error(`The machine has nothing at ${String(key)}.`);
  if (rest.length > 0) return { ...tree, [key]: withValue(tree[key] as Tree, rest, value) };
  const others = Object.entries(tree).filter(([other]) => other !== key);
  return value === undefined ? Object.fromEntries(others) : { ...tree, [key]: value };
}

/** A machine with one part of its definition replaced, or removed by `undefined`. The path has `/` between keys. */
export function altered(machine: AnyStateMachine, path: string, value: unknown): AnyStateMachine {
  const config = withValue(machine.config as Tree, path.split('/'), value);
  return createMachine(config, machine.implementations as never);
}

const closeSocket = {
  target: '#connection.closed',
  actions: [{ type: 'record', params: { ending: 'clean' } }, 'closeSocket'],
};

/** `send(); close();` */
export const closesAtOnce = altered(connectionMachine, 'states/active/on/close', closeSocket);

/** `send(); shutdown(SHUT_WR); close();` */
export const closesAfterFin = altered(
  connectionMachine,
  'states/draining/states/flushing/on/flushed',
  closeSocket,
);

/** `socket.on('error', () => socket.destroy())`, with requests still to handle. */
export const dropsInputAtReset = altered(connectionMachine, 'on/peer.reset/actions', [
  { type: 'record', params: { ending: 'reset', cause: 'reset' } },
  'discardInput',
  'closeSocket',
]);

/** Gives up on a stalled handler in silence. */
export const forgetsUnread = altered(workMachine, 'states/abandoned/entry', undefined);

/** Takes a client that has no handler yet for one that has nothing to lose. */
export const resetsHandshakes = altered(connectionMachine, 'states/accepting/states/handshaking/on', {
  'step.done': '.choosing',
  shutdown: {
    target: '#connection.closed',
    actions: [
      { type: 'record', params: { ending: 'aborted', cause: 'shutdown' } },
      'discardInput',
      'resetSocket',
    ],
  },
});

/** `server.close(); server.closeAllConnections();` */
export const dropsBacklog = altered(acceptorMachine, 'states/draining/entry', [
  'stopListening',
  'cutConnections',
]);

/** Calls the drain done at its timeout, whoever is still at work. */
export const walksAway = altered(acceptorMachine, 'states/draining/after/drain', {
  target: 'closed',
  actions: 'reportClosed',
});
