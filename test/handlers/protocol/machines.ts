import { fromPromise } from 'xstate';
import { fromMachine, lines, setupProtocol } from 'lastword';
import { start } from '../../support/server.ts';

export const write = (params) => ({ type: 'write', params });
export const echo = write(({ event }) => event.message);

/** Serves a machine over lines, and connects one client. */
export async function serve(config, options = {}, transport = undefined) {
  const machine = setupProtocol(lines({ maxLength: 1024 })).createMachine(config);
  const server = await start({ handler: fromMachine(machine), ...options }, transport);
  return { server, client: await server.dial() };
}

/** Answers each message with the result of `work`, in a state of its own. */
export function worker(work, more = {}) {
  return {
    initial: 'idle',
    states: {
      idle: { on: { message: 'busy' } },
      busy: {
        invoke: {
          src: fromPromise(async ({ input }) => work(input)),
          input: ({ event }) => event.message,
          onDone: { target: 'idle', actions: write(({ event }) => event.output) },
        },
      },
      over: { type: 'final' },
    },
    ...more,
  };
}
