// A protocol machine as the handler. Each 64-byte request is one event, and its answer one action.
import { fixedLength, fromMachine, listen, setupProtocol } from 'lastword';
import { direct } from 'lastword/direct';
import type { Network } from 'lastword/transport';

const machine = setupProtocol(fixedLength(64)).createMachine({
  initial: 'echoing',
  states: {
    echoing: { on: { message: { actions: { type: 'write', params: ({ event }) => event.message } } } },
  },
});

async function serve(network?: Network): Promise<number> {
  return (await listen({ port: 0, network, handler: fromMachine(machine) })).address().port;
}

export const echo = () => serve();
export const echoOnDirect = () => serve(direct());
