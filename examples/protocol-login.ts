// Try: nc 127.0.0.1 7000, then type "sesame" and a few lines.
import { setTimeout as sleep } from 'node:timers/promises';
import { fromMachine, lines, listen, setupProtocol } from 'lastword';
import { assertEvent, fromPromise } from 'xstate';

const say = (params: string) => ({ type: 'write', params }) as const;

export const machine = setupProtocol(lines(), {
  // Stands for a call to a database.
  actors: { verify: fromPromise(({ input }: { input: string }) => sleep(20, input === 'sesame')) },
}).createMachine({
  id: 'login',
  initial: 'asking',
  on: { shutdown: { target: '.over', actions: say('closing down') } },
  states: {
    asking: {
      entry: say('password?'),
      after: { 30_000: { target: 'over', actions: say('too slow') } },
      on: { message: 'verifying' },
    },
    // Lines that come meanwhile wait, in order.
    verifying: {
      invoke: {
        src: 'verify',
        input: ({ event }) => {
          assertEvent(event, 'message');
          return event.message;
        },
        onDone: [
          { guard: ({ event }) => event.output, target: 'shouting', actions: say('welcome') },
          { target: 'over', actions: say('wrong') },
        ],
        onError: { target: 'over', actions: say('try again later') },
      },
      after: { 5000: { target: 'over', actions: say('try again later') } },
    },
    shouting: {
      on: {
        message: { actions: { type: 'write', params: ({ event }) => event.message.toUpperCase() } },
        'peer.fin': { target: 'over', actions: say('bye') },
      },
    },
    over: { type: 'final' },
  },
});

const acceptor = await listen({ port: Number(process.env.PORT ?? 7000), handler: fromMachine(machine) });

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
