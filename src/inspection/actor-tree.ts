import type { AnyActorRef, AnyStateMachine } from 'xstate';
import type { connectionMachine } from '../../machines/connection.js';
import type { Link } from '../connection/link.js';
import { enter, leave } from '../engine/afterwards.js';
import { follow, type Follower } from '../engine/follower.js';
import type { FaultSink } from '../engine/call-safely.js';
import type { Watched } from '../engine/runner.js';
import type { Inspect } from '../options/connection-options.js';
import type { ListenerInfo } from '../transport/transport.js';
import { Gauge } from './detail.js';
import { feedOf } from './feed.js';
import { Tap, type Subject } from './tap.js';

/** The actors of one acceptor or outgoing connection. With an inspector they form one tree. */
export class ActorTree {
  readonly #tap: Tap | undefined;
  readonly #sink: FaultSink;
  #root: AnyActorRef | undefined;

  /** `sink` takes what the inspector throws. */
  constructor(inspect: Inspect | undefined, sink: FaultSink) {
    this.#tap = inspect && new Tap(feedOf(inspect), sink);
    this.#sink = sink;
  }

  /** Whether every actor must be made at once, and not on first use. */
  get inspected(): boolean {
    return this.#tap !== undefined;
  }

  followAcceptor<Machine extends AnyStateMachine>(
    runner: Watched & { readonly listener: ListenerInfo | undefined },
    name: string | undefined,
  ): Follower<Machine> {
    const subject = { address: () => runner.listener?.address };
    const actor = this.#follow<Machine>(runner, name ?? runner.chart.machine.id, subject, this.#sink);
    if (this.#tap) this.#root = actor;
    return actor;
  }

  followConnection(link: Link): Follower<typeof connectionMachine> {
    return this.#follow(link, `connection-${link.id}`, { gauge: new Gauge(link) }, link);
  }

  #follow<Machine extends AnyStateMachine>(
    runner: Watched,
    id: string,
    subject: Subject,
    sink: FaultSink,
  ): Follower<Machine> {
    const tap = this.#tap;
    const standing = this.#root ? { parent: this.#root } : tap && { inspect: tap.inspect };
    // The inspector hears of the actor once it has started and has a snapshot.
    enter();
    try {
      tap?.expect(subject);
      return follow<Machine>(runner, { id, ...standing }, { running: sink, ended: this.#sink });
    } finally {
      leave();
    }
  }
}
