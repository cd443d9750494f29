import { fixedLength, fromDecoder, lines, setupProtocol, sharedActor, type ProtocolNotice } from 'lastword';
import { sendTo, setup } from 'xstate';

const counter = sharedActor(
  'counter',
  setup({ types: { events: {} as { type: 'add'; amount: number } } }).createMachine({}),
);
const text = setupProtocol(lines(), {
  types: { events: {} as ProtocolNotice },
  actors: { body: fromDecoder((size: number) => fixedLength(size)) },
});

text.createMachine({ entry: sendTo(counter, { type: 'add', amount: 1 }) });
// @ts-expect-error The counter has no such event.
text.createMachine({ entry: sendTo(counter, { type: 'subtract', amount: 1 }) });
text.createMachine({ on: { displaced: { actions: { type: 'write', params: ({ event }) => event.name } } } });
text.createMachine({
  invoke: { src: 'body', input: 5, onDone: { guard: ({ event }) => event.output.readUInt8() > 0 } },
});
// @ts-expect-error The size is a number.
text.createMachine({ invoke: { src: 'body', input: '5' } });
