import { existsSync } from 'node:fs';
import { fromMachine, lines, setupProtocol } from 'lastword';

/** `block FILE` blocks the worker until that file exists, for a minute at most. */
function block({ event }) {
  const deadline = Date.now() + 60_000;
  while (!existsSync(event.message.slice('block '.length)) && Date.now() < deadline)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
}

export default fromMachine(
  setupProtocol(lines()).createMachine({
    id: 'clerk',
    initial: 'greeted',
    states: {
      greeted: {
        entry: { type: 'write', params: () => String(process.pid) },
        on: { message: { actions: block } },
      },
    },
  }),
);
