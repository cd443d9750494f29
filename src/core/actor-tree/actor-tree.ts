import type { AnyActorRef, AnyStateMachine } from 'xstate';
import type { connectionMachine } from '../../../machines/connection.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { beginTransition, endTransition } from '../engine/after-transitions.js';
import { startMirror, type MirrorActor } from '../engine/mirror-actor.js';
import type { FaultSink } from '../../base/call-safely.js';
import type { WatchedRunner } from '../engine/machine-runner.js';
import type { Inspect } from '../connection/connection-options.js';
import type { ListenerInfo } from '../../transport/transport.js';
import { ConnectionMeter, type SharedReading } from './connection-meter.js';
import { queueOf } from './inspection-queue.js';
import { InspectionFilter, type Subject } from './inspection-filter.js';

/** An acceptor, or a client that stays connected. */
interface WatchedAcceptor extends WatchedRunner {
  readonly listener: ListenerInfo | undefined;
  sharedActors?(): readonly SharedReading[];
}

/** Made apart from `mirrorAcceptor`, whose closures share a scope that holds the acceptor. */
function sharedActorsOf(acceptor: WeakRef<WatchedAcceptor>): () => readonly SharedReading[] {
  return () => acceptor.deref()?.sharedActors?.() ?? [];
}

/** The actors of one acceptor or outgoing connection. With an inspector they form one tree. */
export class ActorTree {
  readonly #filter: InspectionFilter | undefined;
  readonly #sink: FaultSink;
  #root: AnyActorRef | undefined;

  /** `sink` takes what the inspector throws. */
  constructor(inspect: Inspect | undefined, sink: FaultSink) {
    this.#filter = inspect && new InspectionFilter(queueOf(inspect), sink);
    this.#sink = sink;
  }

  /** Whether every actor must be made at once, and not on first use. */
  get inspected(): boolean {
    return this.#filter !== undefined;
  }

  mirrorAcceptor<Machine extends AnyStateMachine>(
    runner: WatchedAcceptor,
    name: string | undefined,
  ): MirrorActor<Machine> {
    const sharedActors = sharedActorsOf(new WeakRef(runner));
    const subject = { acceptor: () => ({ address: runner.listener?.address, sharedActors }) };
    const actor = this.#mirror<Machine>(runner, name ?? runner.cache.machine.id, subject, this.#sink);
    if (this.#filter) this.#root = actor;
    return actor;
  }

  mirrorConnection(runner: ConnectionRunner): MirrorActor<typeof connectionMachine> {
    return this.#mirror(runner, `connection-${runner.id}`, { meter: new ConnectionMeter(runner) }, runner);
  }

  #mirror<Machine extends AnyStateMachine>(
    runner: WatchedRunner,
    id: string,
    subject: Subject,
    sink: FaultSink,
  ): MirrorActor<Machine> {
    const filter = this.#filter;
    const standing = this.#root ? { parent: this.#root } : filter && { inspect: filter.inspect };
    // The inspector hears of the actor once it has started and has a snapshot.
    beginTransition();
    try {
      filter?.expect(subject);
      return startMirror<Machine>(runner, { id, ...standing }, { running: sink, ended: this.#sink });
    } finally {
      endTransition();
    }
  }
}
