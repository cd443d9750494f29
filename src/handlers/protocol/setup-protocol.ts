import {
  setup,
  type ActionFunction,
  type AnyActorRef,
  type AnyEventObject,
  type AnyStateMachine,
  type DelayConfig,
  type EventObject,
  type GuardPredicate,
  type MachineContext,
  type MetaObject,
  type NonReducibleUnknown,
  type SetupReturn,
  type UnknownActorLogic,
  type Values,
} from 'xstate';
import type { Connection } from '../../core/connection/connection.js';
import { OptionError, StateError, type FrameError } from '../../base/errors.js';
import { checkCodec, type Codec } from '../../framing/codec.js';
import { fields, isObject, rule } from '../../base/option-checks.js';
import { hostOf } from './actor-runner.js';
import { refusal } from './stray-promises/rules.js';

/** What a connection sends to its protocol machine. */
export type ProtocolEvent<Message> =
  | { type: 'message'; message: Message }
  | { type: 'peer.fin' }
  | { type: 'shutdown' }
  | { type: 'badFrame'; error: FrameError };

/** What a machine is told of other actors. Add it to `types.events` to have these typed. */
export type ProtocolNotice =
  /** Another connection has claimed a name that this one had. */
  | { type: 'displaced'; name: string }
  /** A connection that this one watched has ended. */
  | { type: 'connection.ended'; actor: AnyActorRef }
  /** A shared actor threw. It has started afresh, or has no restart left. */
  | { type: 'shared.restarted'; name: string }
  | { type: 'shared.failed'; name: string };

/** The `input` of a protocol machine. */
export interface ProtocolInput {
  readonly connection: Connection;
}

type Params = Record<string, NonReducibleUnknown>;
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- XState's own default for a table with no names
type None = {};
/** A bare `unknown` would swallow the function form of `params`, and the types of its arguments with it. */
type Write<Out> = { write: unknown extends Out ? NonReducibleUnknown : Out };
type Named<Table> = Values<{
  [Name in keyof Table as Name & string]: { type: Name & string; params: Table[Name] };
}>;
type Provided<Actors extends Record<string, UnknownActorLogic>> = Values<{
  [Name in keyof Actors & string]: { src: Name; logic: Actors[Name]; id: string | undefined };
}>;

/** The codec travels in the machine's `schemas`, which `extend` and `provide` keep and JSON leaves this key out of. */
const CODEC = Symbol('codec');

const table = rule(isObject, 'use an object');
const checkImplementations = fields({
  types: table,
  actors: table,
  actions: table,
  guards: table,
  delays: table,
});

/**
 * XState's `setup`, for a machine that serves a connection. It adds the events of `ProtocolEvent`, the input
 * `{ connection }`, and the action `write`, whose `params` is the message to send. All are typed from the codec.
 *
 * @example
 * const echo = setupProtocol(lines()).createMachine({
 *   on: { message: { actions: { type: 'write', params: ({ event }) => event.message } } },
 * });
 */
export function setupProtocol<
  In,
  Out,
  Context extends MachineContext,
  Event extends AnyEventObject = never,
  Actors extends Record<string, UnknownActorLogic> = None,
  Actions extends Params = None,
  Guards extends Params = None,
  Delay extends string = never,
  Tag extends string = string,
  Output extends NonReducibleUnknown = NonReducibleUnknown,
  Emitted extends EventObject = EventObject,
>(
  codec: Codec<In, Out>,
  implementations?: {
    /** `events` names the machine's own events, beside those of the connection. */
    types?: { context?: Context; events?: Event; tags?: Tag; output?: Output; emitted?: Emitted };
    actors?: Actors;
    actions?: {
      [Name in keyof Actions]: ActionFunction<
        Context,
        NoInfer<Event | ProtocolEvent<In>>,
        NoInfer<Event | ProtocolEvent<In>>,
        Actions[Name],
        Provided<Actors>,
        Named<Actions> | Named<Write<Out>>,
        Named<Guards>,
        Delay,
        Emitted
      >;
    };
    guards?: {
      [Name in keyof Guards]: GuardPredicate<
        Context,
        NoInfer<Event | ProtocolEvent<In>>,
        Guards[Name],
        Named<Guards>
      >;
    };
    delays?: {
      [Name in Delay]: DelayConfig<
        Context,
        NoInfer<Event | ProtocolEvent<In>>,
        undefined,
        NoInfer<Event | ProtocolEvent<In>>
      >;
    };
  },
): SetupReturn<
  Context,
  Event | ProtocolEvent<In>,
  Actors,
  None,
  Actions & Write<Out>,
  Guards,
  Delay,
  Tag,
  ProtocolInput,
  Output,
  Emitted,
  MetaObject
>;
export function setupProtocol(codec: Codec<unknown>, implementations: { actions?: object } = {}): unknown {
  checkCodec(codec, 'codec');
  checkImplementations(implementations);
  const { actions = {} } = implementations;
  if ('write' in actions)
    throw new OptionError('actions.write', actions.write, 'give your action another name');

  const write = ({ self }: { self: AnyActorRef }, message: unknown): void => {
    if (message instanceof Promise) throw refusal('params of write', message);
    const channel = hostOf(self)?.channel;
    if (!channel)
      throw new StateError(
        'This actor has no connection. Run it with fromMachine(), or provide() a write action.',
      );
    channel.write(codec.encode(message));
  };
  return setup({ ...implementations, schemas: { [CODEC]: codec }, actions: { ...actions, write } });
}

/** The codec that a machine was set up with. */
export function decoderOf(machine: AnyStateMachine): Codec<unknown> {
  const schemas: unknown = isObject(machine) && machine.schemas;
  if (isObject(schemas) && CODEC in schemas) return schemas[CODEC] as Codec<unknown>;
  throw new OptionError('machine', machine, 'make it with setupProtocol(codec).createMachine()');
}
