import {
  createActor,
  type AnyActor,
  type AnyActorLogic,
  type AnyActorRef,
  type AnyActorScope,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type EventObject,
  type InspectionEvent,
  type Snapshot,
} from 'xstate';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { isThenable } from '../../core/connection/paced-reader.js';
import { guardSubscribers } from '../../core/engine/mirror-actor.js';
import type { FaultSink } from '../../base/call-safely.js';
import { StateError } from '../../base/errors.js';
import { keep, reportTo } from './stray-promises/rules.js';
import { watchedLogic } from './stray-promises/in-actor-logic.js';

/** What the actors tell their session. */
export interface ActorEvents {
  /** The machine is about to get an event. */
  onActivity(): void;
  /** The machine has reached its final state, or was stopped. */
  ended(): void;
  failed(error: unknown): void;
}

/** The part of an XState system that its types leave out. */
interface Inspectable {
  _sendInspectionEvent(event: InspectionEvent): void;
}

/** Unlike `stop()`, it also stops an actor that has a parent. */
const STOP = { type: 'xstate.stop' };

const channels = new WeakMap<object, HandlerChannel>();

/** The connection that an actor, or one of its ancestors, serves. */
export function channelOfActor(actor: AnyActorRef): HandlerChannel {
  const channel = channels.get(actor.system);
  if (channel) return channel;
  throw new StateError(
    'This actor has no connection. Run it with fromMachine(), or provide() a write action.',
  );
}

/**
 * One connection's machine and all its descendants. They get an XState system of their own even under an inspector,
 * because a shared one would share its clock and its `systemId`s among connections.
 */
export class ProtocolActors {
  readonly #events: ActorEvents;
  readonly #inspected: AnyActorRef | undefined;
  readonly #running = new Set<AnyActorRef>();
  readonly #root: AnyActor;

  constructor(machine: AnyStateMachine, channel: HandlerChannel, events: ActorEvents) {
    const { connection } = channel;
    this.#events = events;
    this.#inspected = channel.settings.actors.inspected ? connection.actor : undefined;
    const root = createActor(machine, {
      id: machine.id,
      input: { connection },
      clock: channel.clock,
      inspect: (event) => this.#observe(event),
    });
    channels.set(root.system, channel);
    this.#root = root;
  }

  get snapshot(): AnyMachineSnapshot {
    return this.#root.getSnapshot() as AnyMachineSnapshot;
  }

  start(): void {
    this.#root.start();
  }

  send(event: EventObject): void {
    this.#root.send(event);
  }

  stop(): void {
    if (this.#running.has(this.#root)) this.#root.send(STOP);
  }

  #observe(event: InspectionEvent): void {
    const actor = event.actorRef as AnyActorRef;
    if (event.type === '@xstate.actor') {
      if (this.#inspected) actor._parent ??= this.#inspected;
      const sink = { fail: (error: unknown) => this.#events.failed(error) };
      this.#watchPromises(actor, sink);
      this.#catchAsyncActions(actor);
      guardSubscribers(actor, { sink });
    } else if (event.type === '@xstate.event') {
      if (event.event.type === 'xstate.init') this.#adopt(actor);
      if (actor === this.#root) this.#events.onActivity();
    }
    (this.#inspected?.system as Inspectable | undefined)?._sendInspectionEvent(event);
  }

  #adopt(actor: AnyActorRef): void {
    this.#running.add(actor);
    actor.subscribe({
      complete: () => {
        this.#running.delete(actor);
        if (actor === this.#root) this.#events.ended();
      },
      error: (error) => {
        this.#running.delete(actor);
        // A running parent gets the error as an event. A clean-up that throws may have none left.
        const parent = actor._parent?.getSnapshot() as Snapshot<unknown> | undefined;
        if (actor === this.#root || parent?.status !== 'active') this.#events.failed(error);
        // XState leaves the children of an actor that threw running.
        for (const child of this.#running) if (child._parent === actor) child.send(STOP);
      },
    });
  }

  /** Every actor passes here before its logic first runs, however it was spawned. */
  #watchPromises(actor: AnyActorRef, sink: FaultSink): void {
    reportTo(actor.system, sink);
    const made = actor as unknown as { logic: AnyActorLogic; options: { input?: unknown } };
    keep(made.options.input);
    made.logic = watchedLogic(made.logic);
  }

  /** XState drops what an action returns, so an `async` one that throws would end the process. It has no hook. */
  #catchAsyncActions(actor: AnyActorRef): void {
    const scope = (actor as unknown as { _actorScope: AnyActorScope })._actorScope;
    const execute = scope.actionExecutor;
    scope.actionExecutor = (action) => {
      const exec = action.exec as ((...args: unknown[]) => unknown) | undefined;
      const watched = (...args: unknown[]): void => {
        const result = exec?.(...args);
        if (isThenable(result)) result.then(undefined, (error: unknown) => this.#events.failed(error));
      };
      execute({ ...action, exec: watched });
    };
  }
}
