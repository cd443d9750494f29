import type { AnyActorRef } from 'xstate';
import type { FaultSink } from '../../base/call-safely.js';
import type { Clock } from '../../base/clock.js';
import type { HostAcceptor, SharedActorStatus, Strategy, StrategyHost } from './strategy.js';

/** A host, as the handler of one of its connections finds it. */
export interface HandlerHost extends StrategyHost {
  /** A handler may work on past the stop. Nobody will then run what it gives to `onStop`. */
  readonly hasStopped?: boolean;
  readonly waitsForHandlers?: boolean;
}

/** What an acceptor, a client, a thread or a service offers to the handlers that it runs. */
export class Host implements HandlerHost {
  hasStopped = false;
  readonly clock: Clock;
  readonly inspectedActor: AnyActorRef | undefined;
  readonly acceptor: HostAcceptor | undefined;
  readonly #shown = new Set<() => readonly SharedActorStatus[]>();
  readonly #lastTasks: (() => void | PromiseLike<void>)[] = [];

  constructor(clock: Clock, inspectedActor?: AnyActorRef, acceptor?: HostAcceptor) {
    this.clock = clock;
    this.inspectedActor = inspectedActor;
    this.acceptor = acceptor;
  }

  readonly show: StrategyHost['show'] = (statuses) => {
    this.#shown.add(statuses);
    return () => void this.#shown.delete(statuses);
  };

  readonly onStop: StrategyHost['onStop'] = (task) => void this.#lastTasks.push(task);

  /** What `onStop` was given must come after the handlers. */
  get waitsForHandlers(): boolean {
    return this.#lastTasks.length > 0;
  }

  sharedActors(): SharedActorStatus[] {
    return [...this.#shown].flatMap((statuses) => statuses());
  }

  /** Runs what `onStop` was given, and then stops the strategy, which may own what those tasks use. */
  async stop(strategy: Pick<Strategy, 'stop'> | undefined): Promise<void> {
    this.hasStopped = true;
    const results = await Promise.allSettled(
      this.#lastTasks.splice(0).map((task) => Promise.resolve().then(task)),
    );
    await strategy?.stop?.(this);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  /** It never rejects, and calls no users' code at once, so it may be called in a transition. */
  stopSafely(strategy: Strategy | undefined, sink: FaultSink): Promise<void> {
    return this.stop(strategy).catch((error: unknown) => sink.fail(error));
  }
}
