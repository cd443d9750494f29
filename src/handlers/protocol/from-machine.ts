import type { AnyStateMachine, AnyStateNode } from 'xstate';
import type { Handler } from '../../core/connection/connection.js';
import { channelOf, type HandlerChannel } from '../../core/connection/handler-channel.js';
import { OptionError } from '../../base/errors.js';
import { fields, integer, rule } from '../../base/option-checks.js';
import type { Strategy } from '../../core/serving/strategy.js';
import { readsInput } from './from-decoder.js';
import { everTakes } from './delivery-rules.js';
import { ProtocolSession, type Protocol } from './protocol-session.js';
import { ScopeUsers } from './scope-users.js';
import { decoderOf } from './setup-protocol.js';
import type { SharedActorDefinition } from './shared-actor.js';
import type { SharedScope } from './shared-scope.js';

/** Under this key a handler has its machine, for `lastword check`. */
export const MACHINE = Symbol.for('lastword.machine');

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

function invokesReader(node: AnyStateNode): boolean {
  const sources = [node.config.invoke].flat().map((invoke) => invoke?.src);
  return sources.some(readsInput) || Object.values(node.states).some(invokesReader);
}

const runSession = (protocol: Protocol, scope: SharedScope, channel: HandlerChannel): Promise<void> =>
  new Promise((resolve, reject) => {
    if (channel.connection.state === 'closed' && channel.inputLeft === 'none') resolve();
    else new ProtocolSession(protocol, scope, channel, { resolve, reject }).start();
  });

/** The options of `fromMachine`. */
export interface FromMachineOptions {
  /** Actors that all its connections share. With it, even if empty, every event from another actor waits its turn. */
  shared?: readonly SharedActorDefinition[] | undefined;
  /** How many events may wait for one connection. The next fails that connection. Default 1,024. */
  maxMailbox?: number | undefined;
}

const checkOptions = fields({
  shared: rule(
    (list) =>
      Array.isArray(list) &&
      list.every((one) => typeof one === 'function' && 'systemId' in one) &&
      new Set(list.map(({ systemId }: SharedActorDefinition) => systemId)).size === list.length,
    'use a list of sharedActor(name, logic), each with a name of its own',
  ),
  maxMailbox: integer(1),
});

/**
 * A handler that runs one actor of a machine from `setupProtocol` for each connection. Its final state starts the
 * lingering close. If it throws, its children stop and its connection alone closes.
 *
 * @example
 * listen({ port: 7000, handler: fromMachine(machine) });
 */
export function fromMachine(machine: AnyStateMachine, options: FromMachineOptions = {}): Handler {
  const codec = decoderOf(machine);
  checkInvoked(machine.root);
  checkOptions(options);
  const { root, implementations } = machine;
  const reads =
    everTakes(root, 'message') ||
    invokesReader(root) ||
    Object.values(implementations.actors).some(readsInput);
  const protocol: Protocol = {
    machine,
    decoder: reads ? codec : undefined,
    takesShutdown: everTakes(root, 'shutdown'),
    divertsEvents: options.shared !== undefined,
    maxMailbox: options.maxMailbox ?? 1024,
  };
  const shared = options.shared ?? [];
  const users = new ScopeUsers(shared, (message) => codec.encode(message));

  const handler: Handler = (connection) => {
    try {
      const channel = channelOf(connection);
      const host = shared.length > 0 ? channel.host : undefined;
      // In a service or a worker process, the port has a host of its own.
      const portsHost = host && channel.settings.strategyHost;
      const inspected = host?.inspectedActor ?? portsHost?.inspectedActor;
      let hasStarted = false as boolean;
      const served = users.serve(channel.clock, host, inspected, (scope) => {
        hasStarted = true;
        // The port shows them too, and so an old copy's for as long as they run.
        scope.showOn(portsHost);
        return runSession(protocol, scope, channel);
      });
      if (hasStarted) return served;
      // The machine waits for its shared actors. A drain must know of it, even if the caller drops this promise.
      channel.beginWork();
      return served.finally(() => channel.endWork());
    } catch (error) {
      return Promise.reject(error);
    }
  };
  const strategy: Strategy = {
    waitForHandlers: true,
    start: (report, host) => users.add(report, host),
    make: () => handler,
    stop: (host) => users.remove(host),
  };
  return Object.assign(handler, { [MACHINE]: machine }, shared.length > 0 && strategy);
}
