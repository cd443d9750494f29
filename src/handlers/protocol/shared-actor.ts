import type { ActorRefFrom, AnyActorLogic, AnyActorRef, InputFrom } from 'xstate';
import { StateError } from '../../base/errors.js';
import { fields, integer, text, withMethods } from '../../base/option-checks.js';

/** The options of `sharedActor`. */
export interface SharedActorOptions<Logic extends AnyActorLogic> {
  /** Given to the actor at each start. */
  input?: InputFrom<Logic> | undefined;
  /** How often in a row it is started again after a throw. Ten seconds without one reset the count. Default 5. */
  maxRestarts?: number | undefined;
}

/** What `fromMachine` needs to run a shared actor. */
export interface SharedActorDefinition {
  readonly systemId: string;
  readonly logic: AnyActorLogic;
  readonly input: unknown;
  readonly maxRestarts: number;
}

/** As a function it finds the running actor, so it is a typed target for XState's `sendTo`. */
export interface SharedActor<Logic extends AnyActorLogic = AnyActorLogic> extends SharedActorDefinition {
  (args: { system: { get(systemId: string): unknown } }): ActorRefFrom<Logic>;
}

/** Under this key the task of a shared actor's timer has that actor's name, for the virtual clock. */
export const TIMER_OF = Symbol.for('lastword.timerOf');

const checkLogic = withMethods('transition', 'getInitialSnapshot');
const checkOptions = fields({ input: () => undefined, maxRestarts: integer(0) });

/**
 * Defines an actor that all the connections of a handler share. It starts before the acceptor binds, is restarted if
 * it throws, and stops after the drain. Machines reach it by `sendTo(hub, event)` or `system.get('hub')`.
 *
 * @example
 * const hub = sharedActor('hub', hubMachine);
 * listen({ port: 7000, handler: fromMachine(machine, { shared: [hub] }) });
 */
export function sharedActor<Logic extends AnyActorLogic>(
  systemId: string,
  logic: Logic,
  options: SharedActorOptions<Logic> = {},
): SharedActor<Logic> {
  text(systemId, 'name');
  checkLogic(logic, 'logic');
  checkOptions(options);
  const find = ({ system }: { system: { get(systemId: string): unknown } }): ActorRefFrom<Logic> => {
    const actor = system.get(systemId) as AnyActorRef | undefined;
    // XState would send the event to the sender itself.
    if (!actor)
      throw new StateError(`No actor is named ${systemId}. Add it to the shared option of fromMachine.`);
    return actor as ActorRefFrom<Logic>;
  };
  return Object.assign(find, {
    systemId,
    logic,
    input: options.input,
    maxRestarts: options.maxRestarts ?? 5,
  });
}
