import type { AnyStateMachine } from 'xstate';
import type { Handler } from '../connection/connection.js';
import { linkOf } from '../connection/handle.js';
import { everTakes } from './stance.js';
import { Session, type Protocol } from './session.js';
import { decoderOf } from './setup-protocol.js';

/**
 * A handler that runs one actor of a machine from `setupProtocol` for each connection. Its final state starts the
 * lingering close. If it throws, its children stop and its connection alone closes.
 *
 * @example
 * listen({ port: 7000, handler: fromMachine(machine) });
 */
export function fromMachine(machine: AnyStateMachine): Handler {
  const decoder = decoderOf(machine);
  const protocol: Protocol = {
    machine,
    decoder: everTakes(machine.root, 'message') ? decoder : undefined,
    takesShutdown: everTakes(machine.root, 'shutdown'),
  };
  return (connection) =>
    new Promise<void>((resolve, reject) => {
      if (connection.state === 'closed') resolve();
      else new Session(protocol, linkOf(connection), resolve, reject).start();
    });
}
