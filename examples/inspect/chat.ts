import { setTimeout as sleep } from 'node:timers/promises';
import { fromMachine, lines, peersOf, setupProtocol, sharedActor } from 'lastword';
import { assign, fromPromise, sendTo, setup } from 'xstate';

/** Collects what is said, and passes it on in batches. It has a bug: an empty line makes it throw. */
const hubMachine = setup({
  types: { context: {} as { batch: string[] }, events: {} as { type: 'say'; text: string } },
  actions: {
    collect: assign({
      batch: ({ context, event }) => {
        if (event.text === '') throw new RangeError('There is nothing to say');
        return [...context.batch, event.text];
      },
    }),
    publish: ({ context, self }) => {
      for (const line of context.batch) peersOf<string>(self).broadcast('room', line);
    },
  },
}).createMachine({
  id: 'hub',
  context: { batch: [] },
  initial: 'quiet',
  states: {
    quiet: { entry: assign({ batch: [] }), on: { say: { target: 'collecting', actions: 'collect' } } },
    collecting: {
      on: { say: { actions: 'collect' } },
      after: { 500: { target: 'quiet', actions: 'publish' } },
    },
  },
});
const hub = sharedActor('hub', hubMachine);

const is = (command: string) => ({ type: 'is', params: command }) as const;

/** It has a bug too: the look-up of one name never ends, and nothing limits the wait. */
const chatMachine = setupProtocol(lines(), {
  actors: {
    lookUp: fromPromise(({ input, signal }: { input: string; signal: AbortSignal }) =>
      input === 'nobody' ? new Promise<void>(() => undefined) : sleep(400, undefined, { signal }),
    ),
  },
  guards: { is: ({ event }, command: string) => event.type === 'message' && event.message === command },
}).createMachine({
  id: 'chat',
  initial: 'naming',
  on: { shutdown: '.gone' },
  states: {
    naming: { entry: { type: 'write', params: 'Your name?' }, on: { message: 'checking' } },
    checking: {
      invoke: {
        src: 'lookUp',
        input: ({ event }) => (event.type === 'message' ? event.message : ''),
        onDone: 'member',
        onError: 'gone',
      },
    },
    member: {
      entry: ({ self }) => peersOf(self).join('room'),
      initial: 'talking',
      states: {
        talking: {
          on: {
            message: [
              { guard: is('/quit'), target: '#gone' },
              { guard: is('/away'), target: 'away' },
              { actions: sendTo(hub, ({ event }) => ({ type: 'say', text: event.message })) },
            ],
          },
        },
        away: { on: { message: 'talking' } },
      },
    },
    gone: { id: 'gone', type: 'final', entry: { type: 'write', params: 'Bye' } },
  },
});

export const chat = fromMachine(chatMachine, { shared: [hub] });
