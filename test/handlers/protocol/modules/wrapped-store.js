// A handler that calls a machine's. At the shutdown, its shared actor writes to the file that the client has named.
import { writeFile } from 'node:fs/promises';
import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { assign, createMachine, fromPromise, sendTo } from 'xstate';

const store = sharedActor(
  'store',
  createMachine({
    context: {},
    initial: 'open',
    states: {
      open: { on: { name: { actions: assign(({ event }) => event) }, shutdown: 'saving' } },
      saving: {
        invoke: {
          src: fromPromise(({ input }) => writeFile(input, 'saved')),
          input: ({ context }) => context.file,
          onDone: 'saved',
        },
      },
      saved: { type: 'final' },
    },
  }),
);

const handler = fromMachine(
  setupProtocol(lines()).createMachine({
    on: { message: { actions: sendTo(store, ({ event }) => ({ type: 'name', file: event.message })) } },
  }),
  { shared: [store] },
);

export default (connection) => handler(connection);
