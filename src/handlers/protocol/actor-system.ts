/**
 * An XState system, which keeps the names and timers of a root actor and its descendants. XState's own is some twenty
 * closures and tables, half the weight of an actor. This one behaves the same, and makes each table on first use.
 */
import {
  createActor,
  createEmptyActor,
  toObserver,
  type AnyActorLogic,
  type AnyActorRef,
  type AnyEventObject,
  type InspectionEvent,
  type Observer,
  type Subscription,
} from 'xstate';
import type { FaultSink } from '../../base/call-safely.js';
import type { Clock } from '../../base/clock.js';

export type Timers = Pick<Clock, 'setTimeout' | 'clearTimeout'>;

/** Who is told of all that happens in one system. */
export interface SystemOwner extends FaultSink {
  /** As for an `inspect` observer. Its first event is the root's `@xstate.actor`. */
  observe(event: InspectionEvent): void;
  /** XState lets what a user's observer throws out of `send`, or out of a timer, which would end the process. */
  callObserver(call: () => unknown): void;
  /** An actor that the system itself does not have. */
  find(systemId: string): AnyActorRef | undefined;
}

/** The part of an XState system that its types leave out. */
export interface Inspectable {
  _sendInspectionEvent(event: InspectionEvent): void;
}

interface Delayed {
  readonly source: AnyActorRef;
  readonly target: AnyActorRef;
  readonly event: AnyEventObject;
  readonly delay: number;
  readonly id: string;
  readonly startedAt: number;
}

/** One of XState's own. Its session ids are unique among all actors, and it stands in for what a later XState adds. */
const original = createEmptyActor().system as unknown as { _bookId(): string };
let unnamed = 0;

/** The members' names are XState's. */
export class ActorSystem implements Inspectable {
  readonly owner: SystemOwner;
  readonly _clock: Timers;
  #root: AnyActorRef | undefined;
  #named: Map<string, AnyActorRef> | undefined;
  #delayed: Map<string, { readonly delayed: Delayed; readonly timer: unknown }> | undefined;
  #inspectors: Set<Observer<InspectionEvent>> | undefined;

  constructor(owner: SystemOwner, clock: Timers) {
    this.owner = owner;
    this._clock = clock;
  }

  /** Makes the root actor and starts it. XState takes a system from a parent alone, so it is shown one for a moment. */
  run(logic: AnyActorLogic, id: string, input: unknown): void {
    const root = createActor(logic, { id, input, parent: { system: this } as unknown as AnyActorRef });
    // V8 gives the object that XState made of the options a hidden class of its own.
    root.options = { id, input };
    root.start();
  }

  // These three are closures, because users take them from their object.

  get get() {
    return (systemId: string) => this.#named?.get(systemId) ?? this.owner.find(systemId);
  }

  get getAll() {
    return () => Object.fromEntries(this.#named ?? []);
  }

  get inspect() {
    return (given: Observer<InspectionEvent> | ((event: InspectionEvent) => void)): Subscription => {
      const inspector = toObserver(given);
      (this.#inspectors ??= new Set()).add(inspector);
      return { unsubscribe: () => void this.#inspectors?.delete(inspector) };
    };
  }

  getSnapshot(): { _scheduledEvents: Record<string, Delayed> } {
    const entries = [...(this.#delayed ?? [])].map(([key, { delayed }]) => [key, delayed] as const);
    return { _scheduledEvents: Object.fromEntries(entries) };
  }

  /** Only a restored system has anything to start. */
  start(): void {}

  _bookId(): string {
    return original._bookId();
  }

  _register(sessionId: string): string {
    return sessionId;
  }

  _set(systemId: string, actor: AnyActorRef): void {
    const named = (this.#named ??= new Map<string, AnyActorRef>());
    if ((named.get(systemId) ?? actor) !== actor)
      throw new Error(`Actor with system ID '${systemId}' already exists.`);
    named.set(systemId, actor);
  }

  _unregister(actor: AnyActorRef & { systemId?: string }): void {
    const { systemId } = actor;
    if (systemId && this.#named?.get(systemId) === actor) this.#named.delete(systemId);
  }

  _relay(sourceRef: AnyActorRef | undefined, actorRef: AnyActorRef, event: AnyEventObject): void {
    this._sendInspectionEvent({ type: '@xstate.event', sourceRef, actorRef, event, rootId: '' });
    (actorRef as unknown as { _send(event: AnyEventObject): void })._send(event);
  }

  _sendInspectionEvent(event: InspectionEvent): void {
    if (!this.#root) {
      this.#root = event.actorRef as AnyActorRef;
      (this.#root as { _parent: unknown })._parent = undefined;
    }
    this.owner.observe(event);
    if (!this.#inspectors) return;
    this.#tellInspectors(this.#inspectors, { ...event, rootId: this.#root.sessionId });
  }

  #tellInspectors(inspectors: Set<Observer<InspectionEvent>>, rooted: InspectionEvent): void {
    for (const inspector of inspectors) this.owner.callObserver(() => inspector.next?.(rooted));
  }

  get scheduler(): this {
    return this;
  }

  /** As in XState, a second event with the same id does not call off the first. */
  schedule(
    source: AnyActorRef,
    target: AnyActorRef,
    event: AnyEventObject,
    delay: number,
    id?: string,
  ): void {
    id ??= `unnamed:${unnamed++}`;
    const key = `${source.sessionId}.${id}`;
    const timer = this._clock.setTimeout(() => {
      this.#delayed?.delete(key);
      this._relay(source, target, event);
    }, delay);
    const delayed = { source, target, event, delay, id, startedAt: Date.now() };
    (this.#delayed ??= new Map()).set(key, { delayed, timer });
  }

  cancel(source: AnyActorRef, id: string): void {
    const key = `${source.sessionId}.${id}`;
    const found = this.#delayed?.get(key);
    this.#delayed?.delete(key);
    if (found) this._clock.clearTimeout(found.timer);
  }

  cancelAll(source: AnyActorRef): void {
    if (!this.#delayed) return;
    for (const { delayed } of this.#delayed.values())
      if (delayed.source === source) this.cancel(source, delayed.id);
  }
}

Object.setPrototypeOf(ActorSystem.prototype, original);

/** Whoever started this system. One of XState's own has nobody. */
export const ownerOf = (system: object): SystemOwner | undefined =>
  system instanceof ActorSystem ? system.owner : undefined;
