import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { createMachine, fromPromise } from 'xstate';

/** Answers the peer's FIN with its own, and then awaits an actor that never finishes. */
const machine = setupProtocol(lines()).createMachine({
  context: ({ input }) => input,
  initial: 'idle',
  states: {
    idle: { on: { 'peer.fin': 'stuck' } },
    stuck: {
      entry: ({ context }) => context.connection.end(),
      invoke: { src: fromPromise(() => new Promise(() => {})), onDone: 'idle' },
    },
  },
});

export default fromMachine(machine, { shared: [sharedActor('store', createMachine({}))] });
