import type { AnyActorRef, AnyStateMachine } from 'xstate';
import type { connectionMachine } from '../../machines/connection.js';
import type { Link } from '../connection/link.js';
import { follow, type Follower } from '../engine/follower.js';
import type { FaultSink } from '../engine/guarded.js';
import type { Watched } from '../engine/runner.js';
import type { Inspect } from '../options/connection-options.js';

/** The actors of one acceptor or outgoing connection. With an inspector they form one tree. */
export class ActorTree {
  readonly #inspect: Inspect | undefined;
  #root: AnyActorRef | undefined;

  /** `sink` takes what the inspector throws. */
  constructor(inspect: Inspect | undefined, sink: FaultSink) {
    this.#inspect =
      inspect &&
      ((event) => {
        try {
          if (typeof inspect === 'function') inspect(event);
          else inspect.next?.(event);
        } catch (error) {
          sink.fail(error);
        }
      });
  }

  /** Whether every actor must be made at once, and not on first use. */
  get inspected(): boolean {
    return this.#inspect !== undefined;
  }

  followAcceptor<Machine extends AnyStateMachine>(
    runner: Watched,
    name: string | undefined,
  ): Follower<Machine> {
    const inspect = this.#inspect;
    const actor = follow<Machine>(runner, {
      id: name ?? runner.chart.machine.id,
      ...(inspect && { inspect }),
    });
    if (inspect) this.#root = actor;
    return actor;
  }

  followConnection(link: Link): Follower<typeof connectionMachine> {
    const inspect = this.#inspect;
    const standing = this.#root ? { parent: this.#root } : inspect && { inspect };
    return follow(link, { id: `connection-${link.id}`, ...standing });
  }
}
