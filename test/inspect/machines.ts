import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { createMachine, fromPromise, raise, sendTo } from 'xstate';

const says = (line) => ({ type: 'says', params: line });
const protocol = setupProtocol(lines(), {
  guards: { says: ({ event }, line) => event.message === line },
  actors: { forEver: fromPromise(() => new Promise(() => undefined)) },
});

/** It has nested, parallel and history states. `work` leads to a state that takes no message and never ends. */
export const desk = protocol.createMachine({
  id: 'desk',
  initial: 'greeting',
  on: { shutdown: '.over' },
  states: {
    greeting: {
      on: { message: { guard: says('hello'), actions: raise({ type: 'greeted' }) }, greeted: 'session' },
    },
    session: {
      type: 'parallel',
      on: {
        message: [
          { guard: says('work'), target: 'working' },
          { guard: says('pause'), target: 'paused' },
          { guard: says('again'), target: 'session', reenter: true },
        ],
      },
      states: {
        voice: {
          initial: 'soft',
          states: {
            soft: { on: { message: { guard: says('shout'), target: 'loud' } } },
            loud: { on: { message: { guard: says('hush'), target: 'soft' } } },
          },
        },
        door: {
          initial: 'shut',
          states: { shut: { on: { message: { guard: says('knock'), target: 'ajar' } } }, ajar: {} },
        },
        before: { type: 'history', history: 'deep' },
      },
    },
    paused: { on: { message: 'session.before' } },
    working: { invoke: { src: 'forEver', onDone: 'session', onError: 'over' } },
    over: { type: 'final' },
  },
});

/** A machine that goes from each of these states to the next on any message. */
export function chain(id, names) {
  const states = names.map((name, index) => [
    name,
    {
      id: `s${index}`,
      description: name,
      on: { message: { target: `#s${(index + 1) % names.length}` }, [name]: '#s0' },
    },
  ]);
  return protocol.createMachine({ id, initial: names[0], states: Object.fromEntries(states) });
}

/** A shared actor that throws at each `boom`, and a handler that sends it each line as an event. */
export function withHub(options) {
  const boom = () => {
    throw new Error('<b id=planted>');
  };
  const states = { calm: { on: { poke: 'cross' } }, cross: { on: { poke: { actions: () => undefined } } } };
  const hub = sharedActor(
    'hub',
    createMachine({ id: 'moods', initial: 'calm', on: { boom: { actions: boom } }, states }),
    options,
  );
  const caller = protocol.createMachine({
    id: 'caller',
    on: { message: { actions: sendTo(hub, ({ event }) => ({ type: event.message })) } },
  });
  return fromMachine(caller, { shared: [hub] });
}
