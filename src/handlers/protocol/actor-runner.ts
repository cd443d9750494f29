import {
  type AnyActorLogic,
  type AnyActorRef,
  type AnyActorScope,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type EventObject,
  type InspectionEvent,
  type Observer,
  type Snapshot,
} from 'xstate';
import type { PlacedEvent } from '../../core/actor-tree/inspection-filter.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { isThenable } from '../../core/connection/paced-reader.js';
import { guardSubscribers } from '../../core/engine/guard-subscribers.js';
import { callSafely, type FaultSink } from '../../base/call-safely.js';
import type { Decoder } from '../../framing/codec.js';
import type { Peers } from './peers.js';
import { ActorSystem, ownerOf, type Inspectable, type SystemOwner, type Timers } from './actor-system.js';
import { keep } from './stray-promises/rules.js';
import { watchedLogic } from './stray-promises/in-actor-logic.js';

/** Whoever runs some actors: a connection's session, or the supervisor of a shared actor. */
export interface ActorHost extends FaultSink {
  readonly channel?: HandlerChannel;
  /** The machine is about to get an event. */
  onActivity(): void;
  onRoot?(root: AnyActorRef): void;
  onSnapshot?(): void;
  /** The machine has reached its final state, or was stopped. */
  ended(): void;
  /** A shared actor, for `system.get`. */
  find(systemId: string): AnyActorRef | undefined;
  peersOf(self: AnyActorRef): Peers;
  /** Takes an event that another actor has sent, for the mailbox. */
  post?(event: AnyEventObject): void;
  readOne?(decoder: Decoder<unknown>, signal: AbortSignal): Promise<unknown>;
}

/** How the first of some actors is made. */
export interface RootOptions {
  readonly id: string;
  readonly input: unknown;
  readonly clock: Timers;
  /** Set if an inspector is to see them, under this actor. */
  readonly parent: AnyActorRef | undefined;
  /** Whether events from outside go through the host's `post`. */
  readonly mailbox: boolean;
}

interface Receiver {
  _send: (this: AnyActorRef, event: EventObject) => void;
}

/** Unlike `stop()`, it also stops an actor that has a parent. */
const STOP = { type: 'xstate.stop' };

/** Whoever runs an actor, or one of its ancestors. */
export function hostOf(actor: AnyActorRef): ActorHost | undefined {
  const owner = ownerOf(actor.system);
  return owner instanceof ActorRunner ? owner.host : undefined;
}

/**
 * One machine and all its descendants. They get an XState system of their own even under an inspector, because a
 * common one would share its clock and its `systemId`s among connections.
 */
export class ActorRunner implements SystemOwner {
  /** Set by `start`, before the machine's context is made. */
  root!: AnyActorRef;
  readonly host: ActorHost;
  #inspected: AnyActorRef | undefined;
  #hasMailbox = false;
  #stage: 'new' | 'made' | 'running' | 'over' = 'new';
  /** The descendants that have started and not ended. */
  #children: Set<AnyActorRef> | undefined;
  /** With a mailbox: the event on its way to the root that comes from this system, or from `send`. */
  #ownEvent: EventObject | undefined;

  constructor(host: ActorHost) {
    this.host = host;
  }

  get snapshot(): AnyMachineSnapshot {
    return this.root.getSnapshot() as AnyMachineSnapshot;
  }

  get isOver(): boolean {
    return this.#stage === 'over';
  }

  start(logic: AnyActorLogic, { id, input, clock, parent, mailbox }: RootOptions): void {
    this.#inspected = parent;
    this.#hasMailbox = mailbox;
    new ActorSystem(this, clock).run(logic, id, input);
  }

  fail(error: unknown): void {
    this.host.fail(error);
  }

  find(systemId: string): AnyActorRef | undefined {
    return this.host.find(systemId);
  }

  send(event: EventObject): void {
    if (this.#hasMailbox) this.#ownEvent = event;
    this.root.send(event);
  }

  stop(): void {
    if (this.#stage === 'running') this.send(STOP);
  }

  observe(event: InspectionEvent): void {
    const actor = event.actorRef as AnyActorRef;
    if (event.type === '@xstate.actor') {
      if (this.#stage === 'new') this.#takeRoot(actor);
      this.#watchPromises(actor);
      this.#catchAsyncActions(actor);
      guardSubscribers(actor, this);
    } else if (event.type === '@xstate.event') {
      if (event.event.type === 'xstate.init') this.#adopt(actor);
      if (actor === this.root && this.#hasMailbox) {
        if (event.sourceRef !== undefined || event.event === this.#ownEvent) this.#ownEvent = event.event;
        // One that goes to the mailbox is shown when it is taken.
        else if (event.event.type !== 'xstate.init') return;
      }
      if (actor === this.root) this.host.onActivity();
    }
    if (this.#inspected) this.#showUnder(this.#inspected, event);
  }

  /** The root gets no real parent: with one, its `stop()` throws and its `sendParent` does not. */
  #showUnder(parent: AnyActorRef, event: InspectionEvent): void {
    const isBirth = event.type === '@xstate.actor' && event.actorRef === this.root;
    const shown: PlacedEvent = isBirth ? { ...event, parent } : event;
    this.callObserver(() => (parent.system as unknown as Inspectable)._sendInspectionEvent(shown));
  }

  /** An event may be on its way. Whatever the observer or its failure sends, that one must not go back to the mailbox. */
  callObserver(call: () => unknown): void {
    const onItsWay = this.#ownEvent;
    this.#ownEvent = undefined;
    callSafely(call, this);
    this.#ownEvent = onItsWay;
  }

  /** The context may already ask for a shared actor or for its peers. */
  #takeRoot(root: AnyActorRef): void {
    this.root = root;
    this.#stage = 'made';
    this.host.onRoot?.(root);
    (root as unknown as Receiver)._send = ActorRunner.#sendToRoot;
  }

  /**
   * Every way of sending ends in `_send`, and another system's `sendTo` shows nowhere else. XState would drop there
   * what the state has no transition for. One function serves all roots, which saves a closure for each.
   */
  static #sendToRoot(this: AnyActorRef, event: EventObject): void {
    const runner = ownerOf(this.system) as ActorRunner;
    const waits = runner.#hasMailbox && event !== runner.#ownEvent;
    runner.#ownEvent = undefined;
    if (waits) {
      runner.host.post?.(event);
      return;
    }
    runner.host.onActivity();
    (Object.getPrototypeOf(this) as Receiver)._send.call(this, event);
  }

  #adopt(actor: AnyActorRef): void {
    if (actor === this.root) this.#stage = 'running';
    else (this.#children ??= new Set()).add(actor);
    // Not by `subscribe`, which would bind each method.
    (actor as unknown as { observers: Set<Observer<unknown>> }).observers.add({
      next: () => {
        if (actor === this.root) this.host.onSnapshot?.();
      },
      complete: () => {
        this.#forget(actor);
        if (actor === this.root) this.host.ended();
      },
      error: (error) => {
        this.#forget(actor);
        // A running parent gets the error as an event. A clean-up that throws may have none left.
        const parent = actor._parent?.getSnapshot() as Snapshot<unknown> | undefined;
        if (actor === this.root || parent?.status !== 'active') this.host.fail(error);
        // XState leaves the children of an actor that threw running.
        for (const child of this.#children ?? []) if (child._parent === actor) child.send(STOP);
      },
    });
  }

  #forget(actor: AnyActorRef): void {
    if (actor === this.root) this.#stage = 'over';
    else this.#children?.delete(actor);
  }

  /** Every actor passes here before its logic first runs, however it was spawned. */
  #watchPromises(actor: AnyActorRef): void {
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
      const watched = (info: unknown, params: unknown): void => {
        const result = exec?.(info, params);
        if (isThenable(result)) result.then(undefined, (error: unknown) => this.host.fail(error));
      };
      execute({ type: action.type, info: action.info, params: action.params, exec: watched });
    };
  }
}
