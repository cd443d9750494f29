// A handler that calls a machine's, which has a shared actor.
import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { createMachine } from 'xstate';

const handler = fromMachine(setupProtocol(lines()).createMachine({ id: 'visitor' }), {
  shared: [sharedActor('hub', createMachine({ id: 'hub' }))],
});

export default (connection) => handler(connection);
