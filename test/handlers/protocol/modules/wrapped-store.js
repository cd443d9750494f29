// A handler that calls a machine's. At the shutdown, its shared actor writes to the file that the client has named,
// and says how often that was.
import { writeFile } from 'node:fs/promises';
import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { assign, createMachine, fromPromise, sendTo } from 'xstate';

const store = sharedActor(
  'store',
  createMachine({
    context: { count: 0 },
    initial: 'open',
    states: {
      open: {
        on: {
          name: { actions: assign(({ context, event }) => ({ file: event.file, count: context.count + 1 })) },
          shutdown: 'saving',
        },
      },
      saving: {
        invoke: {
          src: fromPromise(({ input }) => writeFile(input.file, `saved ${input.count}`)),
          input: ({ context }) => context,
          onDone: 'saved',
        },
      },
      saved: { type: 'final' },
    },
  }),
);

const handler = fromMachine(
  setupProtocol(lines()).createMachine({
    initial: 'idle',
    states: {
      idle: {
        on: {
          message: {
            target: 'resting',
            actions: sendTo(store, ({ event }) => ({ type: 'name', file: event.message })),
          },
        },
      },
      resting: { entry: { type: 'write', params: 'ok' }, after: { 100: 'idle' } },
    },
  }),
  { shared: [store] },
);

export default (connection) => handler(connection);
