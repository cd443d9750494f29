/**
 * Where the runtime reaches into an XState system. Each hook is one function for all systems, which finds its owner
 * through `this`. A closure for each would cost a connection as much as its actor does.
 */
import {
  createActor,
  type ActorOptions,
  type AnyActorLogic,
  type AnyActorRef,
  type AnyActorScope,
  type InspectionEvent,
} from 'xstate';
import type { FaultSink } from '../../base/call-safely.js';
import type { Clock } from '../../base/clock.js';

/** Who is told of all that happens in one system. */
export interface SystemOwner extends FaultSink {
  /** As for an `inspect` observer. Its first event is the root's `@xstate.actor`. */
  observe(event: InspectionEvent): void;
  /** An actor that the system itself does not have. */
  find(systemId: string): AnyActorRef | undefined;
}

/** The part of an XState system that its types leave out. */
export interface Inspectable {
  _sendInspectionEvent: (event: InspectionEvent) => void;
}

const HOOKS = Symbol('hooks');

interface Hooked extends Inspectable {
  [HOOKS]?: { owner: SystemOwner; inspect: (event: InspectionEvent) => void };
}

/** Whoever started the system of this actor. */
export const ownerOf = (system: object): SystemOwner | undefined => (system as Hooked)[HOOKS]?.owner;

function sendInspectionEvent(this: Hooked, event: InspectionEvent): void {
  this[HOOKS]?.owner.observe(event);
  this[HOOKS]?.inspect(event);
}

/** XState copies every event for an `inspect` observer, so this takes that observer's place before any logic runs. */
const FIRST = {
  getInitialSnapshot(scope: AnyActorScope, input: unknown): unknown {
    const actor = scope.self as AnyActorRef & { logic: AnyActorLogic; src: AnyActorLogic };
    const system = scope.system as unknown as Hooked & { get: (id: string) => unknown };
    const { owner } = (actor as unknown as { options: { owner: SystemOwner } }).options;
    const { get } = system;
    system[HOOKS] = { owner, inspect: system._sendInspectionEvent };
    system._sendInspectionEvent = sendInspectionEvent;
    // A closure, because it is often taken from its object.
    system.get = (id) => get(id) ?? owner.find(id);
    actor.logic = actor.src;
    owner.observe({ type: '@xstate.actor', actorRef: actor, rootId: actor.sessionId });
    return actor.logic.getInitialSnapshot(scope, input);
  },
} as AnyActorLogic;

/** Makes the root of a new system, and starts it. */
export function startSystem(
  src: AnyActorLogic,
  {
    id,
    input,
    clock,
  }: {
    readonly id: string;
    readonly input: unknown;
    readonly clock: Pick<Clock, 'setTimeout' | 'clearTimeout'>;
  },
  owner: SystemOwner,
): void {
  createActor(FIRST, { id, input, clock, src, owner } as ActorOptions<AnyActorLogic>).start();
}
