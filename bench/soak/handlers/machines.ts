import { fromMachine, peersOf, setupProtocol, sharedActor, type Connection } from 'lastword';
import { assign, fromCallback, fromPromise, sendTo, type AnyActorRef } from 'xstate';
import { idAt, kindOf } from '../sender-protocol.ts';
import { answer, codec, endsWithFin, greet, receiver } from './service.ts';

interface Context {
  readonly connection: Connection;
  readonly sender: { readonly id: number; readonly take: ReturnType<typeof receiver> } | undefined;
  readonly line: string;
}

const answerer = sharedActor(
  'answerer',
  fromCallback<{ type: 'request'; line: string; from: AnyActorRef } | { type: 'shutdown' }>(({ receive }) =>
    receive((event) => {
      if (event.type === 'request') event.from.send({ type: 'answer', line: answer(event.line) });
    }),
  ),
);

const protocol = setupProtocol(codec, {
  types: { context: {} as Context, events: {} as { type: 'answer'; line: string } },
  actors: { take: fromPromise(async ({ input }: { input: Context }) => input.sender?.take(input.line)) },
  actions: {
    keep: assign({ line: ({ event }) => (event.type === 'message' ? event.message : '') }),
    greet: ({ context: { connection, sender } }) => void (sender && greet(connection, sender.id)),
  },
});

/** With `shared`, each connection joins a group, and has its answer made by the shared actor. */
function machineOf(shared: boolean) {
  const answering = shared ? 'consulting' : 'answering';
  return protocol.createMachine({
    context({ input: { connection } }) {
      const id = idAt(connection.remote.address);
      return { connection, sender: id === undefined ? undefined : { id, take: receiver(id) }, line: '' };
    },
    entry: shared ? ({ self }) => peersOf(self).join('everyone') : [],
    initial: 'waiting',
    states: {
      waiting: {
        always: {
          guard: ({ context }) => context.sender !== undefined,
          target: 'receiving',
          actions: 'greet',
        },
        on: {
          message: [
            { guard: ({ event }) => endsWithFin(event.message), target: 'awaitingFin', actions: 'keep' },
            { target: answering, actions: 'keep' },
          ],
        },
      },
      awaitingFin: { on: { 'peer.fin': answering } },
      answering: { type: 'final', entry: { type: 'write', params: ({ context }) => answer(context.line) } },
      consulting: {
        entry: sendTo(answerer, ({ context, self }) => ({ type: 'request', line: context.line, from: self })),
        on: { answer: { target: 'over', actions: { type: 'write', params: ({ event }) => event.line } } },
      },
      receiving: {
        on: {
          message: { target: 'taking', actions: 'keep' },
          shutdown: {
            guard: ({ context }) => kindOf(context.sender?.id ?? 0) === 'one-way, dismissed',
            target: 'over',
          },
        },
      },
      taking: {
        invoke: {
          src: 'take',
          input: ({ context }) => context,
          onDone: [
            { guard: ({ event }) => !event.output, target: 'receiving' },
            { target: 'receiving', actions: { type: 'write', params: 'ok' } },
          ],
        },
      },
      over: { type: 'final' },
    },
  });
}

export const machineHandler = () => fromMachine(machineOf(false));
export const sharedHandler = () => fromMachine(machineOf(true), { shared: [answerer] });
