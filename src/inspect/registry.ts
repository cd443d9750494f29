import type { InspectionEvent } from 'xstate';
import type { ConnectionContext } from '../../machines/connection.js';
import { definitionOf } from '../core/actor-tree/machine-definition.js';
import { detailOf, type AcceptorReading, type ConnectionMeter } from '../core/actor-tree/connection-meter.js';
import { machineOf } from '../core/actor-tree/redact.js';
import type { Endpoint } from '../transport/transport.js';
import { RingBuffer } from './ring-buffer.js';
import { SharedHistories } from './shared-histories.js';
import { ActorHistory, UserHistory, type ActorStep, type KnownActor } from './actor-history.js';

/** How many closed connections are kept: this many clean ones, and as many others, so that a flood hides no fault. */
export const MOST_CLOSED = 500;
const MOST_CLOSED_ACCEPTORS = 16;
/** How many of the user's actors are kept for one connection. Its protocol machine is always among them. */
const MOST_PROTOCOLS = 8;
/** How many steps are kept for Stately's inspector to fetch. */
const MOST_STEPS = 4_000;

/** Closed connections, by ending. */
export type Endings = Record<string, number>;

export interface AcceptorRecord {
  readonly trace: ActorHistory;
  readonly machine: string;
  readonly endings: Endings;
  readonly sharedActors: AcceptorReading['sharedActors'];
  address: Endpoint | undefined;
}

export interface ConnectionRecord {
  readonly id: number;
  readonly trace: ActorHistory;
  readonly meter: ConnectionMeter;
  /** Its protocol machine, and the machines below that. */
  readonly protocols: UserHistory[];
}

/** A step of any actor. */
export type Entry = Pick<ActorHistory, 'at' | 'event' | 'snapshot'> & { readonly trace: ActorHistory };

/** The context of a connection's latest snapshot. */
export function contextOf({ trace }: ConnectionRecord): ConnectionContext {
  return (trace.snapshot as { context?: unknown }).context as ConnectionContext;
}

/**
 * All that the viewer remembers: what lives, and a fixed number of what is over. It learns of an actor from any of its
 * snapshots, so it needs no event to have come before.
 */
export class Registry {
  /** Both by session id. */
  readonly acceptors = new Map<string, AcceptorRecord>();
  readonly live = new Map<string, ConnectionRecord>();
  readonly shared = new SharedHistories();
  readonly endings: Endings = {};
  readonly steps = new RingBuffer<Entry>(MOST_STEPS);
  readonly #clean = new RingBuffer<ConnectionRecord>(MOST_CLOSED);
  readonly #unclean = new RingBuffer<ConnectionRecord>(MOST_CLOSED);
  /** A user's actor may take its last steps after its connection has closed. */
  readonly #byActor = new WeakMap<KnownActor, ConnectionRecord>();
  /** Also those that were forgotten: a shared actor may outlive the acceptor that started it. */
  readonly #acceptorActors = new WeakSet<KnownActor>();

  /** Live and recently closed connections, in no order. */
  connections(): ConnectionRecord[] {
    return [...this.live.values(), ...this.#clean.since(0), ...this.#unclean.since(0)];
  }

  take(event: InspectionEvent): void {
    const detail = detailOf(event);
    if (!detail || event.type !== '@xstate.snapshot') return;
    const step = { ...event, ...detail, actor: event.actorRef as typeof event.actorRef & KnownActor };
    const trace = detail.acceptor
      ? this.#acceptor(step, detail.acceptor)
      : detail.connection
        ? this.#connection(step, detail.connection)
        : (this.#shared(step) ?? this.#protocol(step));
    if (trace) this.steps.add({ trace, at: trace.at, event: trace.event, snapshot: trace.snapshot });
  }

  #acceptor(step: ActorStep, { address, sharedActors }: AcceptorReading): ActorHistory {
    const { actor } = step;
    let record = this.acceptors.get(actor.sessionId);
    if (!record) {
      const machine = machineOf(actor)?.id ?? '';
      record = { trace: traceOf(step), machine, endings: {}, sharedActors, address };
      this.acceptors.set(actor.sessionId, record);
      this.#acceptorActors.add(actor);
    }
    record.address = address ?? record.address;
    record.trace.step(step);
    if (record.trace.state === 'closed') this.#forgetClosedAcceptors();
    return record.trace;
  }

  /** An acceptor can reopen, so its machine never ends. One that was forgotten is learnt again. */
  #forgetClosedAcceptors(): void {
    const closed = [...this.acceptors.values()].filter(({ trace }) => trace.state === 'closed');
    closed.sort((a, b) => b.trace.at - a.trace.at);
    for (const { trace } of closed.slice(MOST_CLOSED_ACCEPTORS)) this.acceptors.delete(trace.sessionId);
  }

  #connection(step: ActorStep, { meter, reading }: NonNullable<ActorStep['connection']>): ActorHistory {
    const { actor } = step;
    let record = this.#byActor.get(actor);
    if (!record) {
      record = { id: reading.id, trace: traceOf(step), meter, protocols: [] };
      this.#byActor.set(actor, record);
      this.live.set(actor.sessionId, record);
    }
    const { trace } = record;
    trace.step(step);
    if (!trace.live && this.live.delete(actor.sessionId)) {
      const ending = contextOf(record).ending ?? 'unknown';
      (ending === 'clean' ? this.#clean : this.#unclean).add(record);
      for (const endings of [this.endings, this.acceptors.get(trace.rootId)?.endings]) {
        if (endings) endings[ending] = (endings[ending] ?? 0) + 1;
      }
    }
    return trace;
  }

  #shared(step: ActorStep): ActorHistory | undefined {
    const parent = step.actor._parent;
    return parent && this.#acceptorActors.has(parent) ? this.shared.take(step) : undefined;
  }

  #protocol(step: ActorStep): ActorHistory | undefined {
    const { actor } = step;
    let ancestor = actor._parent;
    while (ancestor && !this.#byActor.has(ancestor)) ancestor = ancestor._parent;
    const protocols = ancestor && this.#byActor.get(ancestor)?.protocols;
    // Promises and observables have no chart to show.
    if (!protocols || !actor.logic.config) return undefined;
    let trace = protocols.find(({ sessionId }) => sessionId === actor.sessionId);
    if (!trace) {
      const over = protocols.findIndex(({ live }) => !live);
      if (protocols.length === MOST_PROTOCOLS) {
        // The children that a machine starts with take their first step before it does.
        if (over < 0 && actor._parent !== ancestor) return undefined;
        protocols.splice(over, 1);
      }
      trace = new UserHistory(step);
      protocols.push(trace);
    }
    trace.step(step);
    return trace;
  }
}

function traceOf(step: ActorStep): ActorHistory {
  const machine = machineOf(step.actor);
  return new ActorHistory(step, machine && definitionOf(machine));
}
