import { performance } from 'node:perf_hooks';
import type { ActorRefLike, AnyActorRef, AnyEventObject, InspectionEvent, Snapshot } from 'xstate';
import { isReplayed } from '../engine/mirror-actor.js';
import type { FaultSink } from '../../base/call-safely.js';
import { memoize } from '../../base/memoize.js';
import { definitionOf } from './machine-definition.js';
import { setDetail, type AcceptorReading, type ConnectionMeter } from './connection-meter.js';
import type { InspectionQueue } from './inspection-queue.js';
import { machineOf, outlineFields, plainSnapshot, redactEvent } from './redact.js';

/** What one of our own actors follows. */
export type Subject = { readonly meter: ConnectionMeter } | { readonly acceptor: () => AcceptorReading };

export type SnapshotEvent = Extract<InspectionEvent, { type: '@xstate.snapshot' }>;

/** The root of another system is announced with the actor of ours below which it is to be shown. */
export type PlacedEvent = InspectionEvent & { readonly parent?: ActorRefLike };

const NO_ACTIONS: readonly string[] = [];
/** Our machines share their snapshots, so each is made plain once. */
const shared = memoize((snapshot: Snapshot<unknown>) => Object.freeze(plainSnapshot(snapshot, (all) => all)));

/**
 * Stands between an actor system and its inspector. Our own machines hold nothing secret, and pass as they are. Every
 * other actor in the tree is a user's, whose events and context may hold payloads, keys or the connection.
 */
export class InspectionFilter {
  readonly #queue: InspectionQueue;
  readonly #sink: FaultSink;
  readonly #subjects = new WeakMap<object, Subject>();
  /** Those of the transition that one of our machines is taking. Its snapshot comes next. */
  readonly #actions = new WeakMap<object, string[]>();
  /** The user's actors whose failure has been shown. */
  readonly #failures = new WeakSet<object>();
  readonly #standIns = new WeakMap<object, ActorRefLike>();
  #expected: Subject | undefined;

  constructor(queue: InspectionQueue, sink: FaultSink) {
    this.#queue = queue;
    this.#sink = sink;
  }

  /** Says that the next actor to be made is ours. XState announces an actor before its constructor returns. */
  expect(subject: Subject): void {
    this.#expected = subject;
  }

  /** The `inspect` of the root actor. It never throws. */
  readonly inspect = (event: InspectionEvent): void => this.#safely(() => this.#pass(event));

  #safely(task: () => void): void {
    try {
      task();
    } catch (error) {
      this.#queue.report(error, this.#sink);
    }
  }

  #pass(raw: PlacedEvent): void {
    const { rootId, actorRef: actor } = raw;
    if (raw.type === '@xstate.actor' && this.#expected) {
      this.#subjects.set(actor, this.#expected);
      this.#expected = undefined;
    }
    const ours = this.#subjects.has(actor);
    const actorRef = this.#ref(actor, raw.parent);
    switch (raw.type) {
      case '@xstate.actor':
        if (raw.parent) this.#watchRoot(actor as AnyActorRef, rootId);
        this.#push({ type: raw.type, rootId, actorRef });
        break;
      case '@xstate.event': {
        const source = raw.sourceRef;
        if (source && raw.event.type === `xstate.error.actor.${idOf(source)}`) this.#failed(source, raw);
        if (ours && !isStep(raw.event)) break;
        const sourceRef = source && this.#ref(source);
        this.#push({ type: raw.type, rootId, actorRef, sourceRef, event: this.#event(raw.event, actor) });
        break;
      }
      case '@xstate.action': {
        const { type, params } = raw.action;
        if (ours) this.#actions.set(actor, [...(this.#actions.get(actor) ?? []), type]);
        const action = ours && params !== undefined ? { type, params } : { type };
        this.#push({ type: raw.type, rootId, actorRef, action: action as typeof raw.action });
        break;
      }
      case '@xstate.snapshot':
        // XState shows the snapshot from before an effect threw, though the actor has failed by then.
        if (ours ? isStep(raw.event) : !this.#failures.has(actor)) this.#snapshot(raw);
        break;
      // A microstep carries XState's own state nodes, which are neither small nor JSON.
      default:
    }
  }

  #snapshot({ type, rootId, actorRef: actor, event, snapshot }: SnapshotEvent): void {
    const subject = this.#subjects.get(actor);
    const passed = {
      type,
      rootId,
      actorRef: this.#ref(actor),
      event: this.#event(event, actor),
      snapshot: subject ? shared(snapshot) : plainSnapshot(snapshot, outlineFields),
    };
    setDetail(passed, {
      at: performance.now(),
      actions: this.#actions.get(actor) ?? NO_ACTIONS,
      connection: subject && 'meter' in subject ? { ...subject, reading: subject.meter.read() } : undefined,
      acceptor: subject && 'acceptor' in subject ? subject.acceptor() : undefined,
      machine: subject ? undefined : machineOf(actor),
    });
    this.#actions.delete(actor);
    this.#push(passed);
  }

  /** No parent is told when a root throws. */
  #watchRoot(actor: AnyActorRef, rootId: string): void {
    const event = { type: `xstate.error.actor.${actor.id}` };
    actor.subscribe({ error: () => this.#safely(() => this.#failed(actor, { rootId, event })) });
  }

  /** XState shows no last snapshot of an actor whose transition threw, so it would seem to live for ever. */
  #failed(actorRef: ActorRefLike, { rootId, event }: { rootId: string; event: AnyEventObject }): void {
    const snapshot = actorRef.getSnapshot() as Snapshot<unknown>;
    if (snapshot.status === 'error') this.#failures.add(actorRef);
    this.#snapshot({ type: '@xstate.snapshot', rootId, actorRef, event, snapshot });
  }

  #event(event: AnyEventObject, actor: ActorRefLike): AnyEventObject {
    return isReplayed(event) ? event : redactEvent(event, machineOf(actor));
  }

  #ref(actor: ActorRefLike & { _parent?: ActorRefLike }, parent = actor._parent): ActorRefLike {
    if (this.#subjects.has(actor)) return actor;
    let standIn = this.#standIns.get(actor);
    if (!standIn) this.#standIns.set(actor, (standIn = standInFor(actor, parent && this.#ref(parent))));
    return standIn;
  }

  #push(event: InspectionEvent): void {
    this.#queue.push(event, this.#sink);
  }
}

/** Our actors also hear of each child's end, and of whatever a user sends them. They take no transition for those. */
function isStep(event: AnyEventObject): boolean {
  return isReplayed(event) || event.type === 'xstate.init' || event.type === 'xstate.stop';
}

function idOf(actor: ActorRefLike): string {
  return (actor as { id?: string }).id ?? actor.sessionId;
}

/** What inspectors read of an actor, and no way to its real context. */
function standInFor(actor: ActorRefLike, parent: ActorRefLike | undefined): ActorRefLike {
  const id = idOf(actor);
  const machine = machineOf(actor);
  const standIn = {
    id,
    sessionId: actor.sessionId,
    _parent: parent,
    logic: { config: machine && definitionOf(machine) },
    send: () => undefined,
    // An actor has no snapshot yet when it is announced.
    getSnapshot: () =>
      plainSnapshot((actor.getSnapshot() ?? { status: 'active' }) as Snapshot<unknown>, outlineFields),
    toJSON: () => ({ xstate$$type: 1, id }),
  };
  return standIn;
}
