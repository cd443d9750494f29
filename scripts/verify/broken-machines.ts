/** The two usual ways to close a connection. Each is the shipped machine with one thing changed. */
import { connectionMachine } from 'lastword/machines';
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
