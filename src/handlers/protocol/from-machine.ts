import type { AnyStateMachine, AnyStateNode } from 'xstate';
import type { Handler } from '../../core/connection/connection.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { OptionError } from '../../base/errors.js';
import { everTakes } from './delivery-rules.js';
import { ProtocolSession, type Protocol } from './protocol-session.js';
import { decoderOf } from './setup-protocol.js';

/** XState starts nothing for a name that it does not know, and the state would wait for ever. */
function checkInvoked(node: AnyStateNode): void {
  for (const { src } of node.invoke) {
    if (
      typeof src === 'string' &&
      !src.startsWith('xstate.') &&
      !(src in node.machine.implementations.actors)
    ) {
      throw new OptionError(
        `invoke.src of ${node.id}`,
        src,
        'add it to the actors of setupProtocol or provide',
      );
    }
  }
  for (const child of Object.values(node.states)) checkInvoked(child);
}

/**
 * A handler that runs one actor of a machine from `setupProtocol` for each connection. Its final state starts the
 * lingering close. If it throws, its children stop and its connection alone closes.
 *
 * @example
 * listen({ port: 7000, handler: fromMachine(machine) });
 */
export function fromMachine(machine: AnyStateMachine): Handler {
  const decoder = decoderOf(machine);
  checkInvoked(machine.root);
  const protocol: Protocol = {
    machine,
    decoder: everTakes(machine.root, 'message') ? decoder : undefined,
    takesShutdown: everTakes(machine.root, 'shutdown'),
  };
  return (connection) =>
    new Promise<void>((resolve, reject) => {
      if (connection.state === 'closed') resolve();
      else new ProtocolSession(protocol, channelOf(connection), resolve, reject).start();
    });
}
