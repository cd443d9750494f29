// Type tests: `npx tsc -p test/handlers/protocol/types` compiles them, and nothing runs them.
import { assign, enqueueActions, fromPromise, raise, type EventFromLogic, type StateValueFrom } from 'xstate';
import {
  fromMachine,
  jsonLines,
  lengthPrefixed,
  lines,
  setupProtocol,
  type Codec,
  type Connection,
  type FrameError,
  type Handler,
} from 'lastword';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** `is<T>()(value, true)` compiles only if the value has exactly the type `T`. */
declare function is<Expected>(): <Actual>(value: Actual, same: Same<Actual, Expected>) => boolean;

declare const codec: Codec<{ key: string }, number>;

const machine = setupProtocol(codec, {
  types: { context: {} as { connection: Connection; hits: number }, events: {} as { type: 'tick' } },
  actors: { lookUp: fromPromise(async ({ input }: { input: string }) => input.length) },
  guards: {
    keyIs: ({ event }, key: string) => event.type === 'message' && event.message.key === key,
  },
  actions: {
    count: assign({ hits: ({ context }) => context.hits + 1 }),
    twice: enqueueActions(({ enqueue }) => {
      enqueue({ type: 'write', params: 1 });
      // @ts-expect-error The codec encodes numbers.
      enqueue({ type: 'write', params: 'one' });
    }),
  },
  delays: { patience: ({ context }) => context.hits },
}).createMachine({
  context: ({ input }) => {
    is<Connection>()(input.connection, true);
    return { ...input, hits: 0 };
  },
  initial: 'idle',
  states: {
    idle: {
      entry: ['count', 'twice', raise({ type: 'tick' })],
      after: { patience: 'over' },
      on: {
        message: [
          { guard: { type: 'keyIs', params: 'quit' }, target: 'over' },
          { guard: ({ event }) => is<{ key: string }>()(event.message, true), target: 'busy' },
        ],
        badFrame: { guard: ({ event }) => is<FrameError>()(event.error, true) },
        'peer.fin': 'over',
        shutdown: 'over',
        tick: { actions: { type: 'write', params: ({ context }) => context.hits } },
      },
    },
    busy: {
      invoke: {
        src: 'lookUp',
        input: 'key',
        onDone: { target: 'idle', actions: { type: 'write', params: ({ event }) => event.output } },
      },
    },
    over: { type: 'final' },
  },
});

is<Handler>()(fromMachine(machine), true);
is<'idle' | 'busy' | 'over'>()({} as StateValueFrom<typeof machine>, true);
is<'message' | 'peer.fin' | 'shutdown' | 'badFrame' | 'tick'>()(
  {} as EventFromLogic<typeof machine>['type'],
  true,
);

const text = setupProtocol(lines());
text.createMachine({ on: { message: { guard: ({ event }) => is<string>()(event.message, true) } } });
// @ts-expect-error A line is a string.
text.createMachine({ entry: { type: 'write', params: 1 } });
// @ts-expect-error There is nothing to write.
text.createMachine({ entry: 'write' });
// @ts-expect-error There is no such event.
text.createMachine({ on: { mesage: {} } });
// @ts-expect-error There is no such action.
text.createMachine({ entry: 'count' });
// @ts-expect-error There is no such guard.
text.createMachine({ on: { message: { guard: 'polite' } } });

setupProtocol(lengthPrefixed()).createMachine({
  entry: { type: 'write', params: 'text or bytes' },
  on: { message: { guard: ({ event }) => is<Buffer>()(event.message, true) } },
});

setupProtocol(jsonLines()).createMachine({
  on: {
    message: {
      actions: { type: 'write', params: ({ event }) => ({ ok: is<unknown>()(event.message, true) }) },
    },
  },
});
