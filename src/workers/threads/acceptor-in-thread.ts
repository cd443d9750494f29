import { events } from '../../core/connection/machine-events.js';
import type { Stage } from '../../core/connection/connection.js';
import type { ConnectionOwner } from '../../core/connection/connection-runner.js';
import { MemoryBudget } from '../../core/connection/memory-budget.js';
import type { Action } from '../../core/engine/transition-cache.js';
import type { StrategyHost } from '../../core/serving/strategy.js';
import { systemClock } from '../../base/clock.js';
import { defaultPolicy, type Delays } from '../../core/connection/connection-options.js';
import type { ThreadConnection } from './thread-connection.js';
import type { Limits } from './messages.js';

/** The main thread has the timers. */
const NEVER: Delays = {
  handshake: Infinity,
  queue: Infinity,
  idle: Infinity,
  read: Infinity,
  frame: Infinity,
  write: Infinity,
  halfClosed: Infinity,
  lingerIdle: Infinity,
  linger: Infinity,
};

/** What an owner needs from its thread. */
export interface ThreadEvents {
  readonly actors: ConnectionOwner['actors'];
  readonly host: StrategyHost;
  serve(runner: ThreadConnection): void;
  report(error: unknown, stage: Stage, runner: ThreadConnection): void;
  closed(runner: ThreadConnection): void;
  /** It holds nothing any more, and needs no more messages. */
  released(runner: ThreadConnection): void;
  finished(runner: ThreadConnection): void;
}

/**
 * One acceptor, as a worker knows it. The main thread keeps all threads together within `maxBuffered`, but only a
 * message later. A handler can write gigabytes in that time, so each thread is held to the limit by itself too.
 */
export class AcceptorInThread implements ConnectionOwner {
  side: ConnectionOwner['side'] = 'server';
  readonly clock = systemClock;
  readonly delays = NEVER;
  readonly actors: ConnectionOwner['actors'];
  readonly strategyHost: StrategyHost;
  readonly id: number;
  /** Those that are open, or hold input for a handler that works on. */
  readonly connections = new Set<ThreadConnection>();
  readonly memory = new MemoryBudget(
    Infinity,
    () => [...this.connections],
    () => this.clock.now(),
  );
  policy = defaultPolicy;
  readonly #thread: ThreadEvents;

  constructor(id: number, thread: ThreadEvents) {
    this.id = id;
    this.actors = thread.actors;
    this.strategyHost = thread.host;
    this.#thread = thread;
  }

  configure([, maxOutput, maxBuffered, side]: Limits): void {
    this.side = side;
    if (maxOutput !== this.policy.maxOutput)
      this.policy = { ...defaultPolicy, maxOutput, limitsOutput: true };
    this.memory.chosen = maxBuffered;
  }

  perform({ type }: Action, runner: ThreadConnection): void {
    if (type === 'requestSlot') {
      runner.send(events.activate);
    } else if (type === 'startHandler') {
      this.#thread.serve(runner);
    } else if (type === 'reportOutcome') {
      if (runner.work.finished) this.handlerFinished(runner);
      else this.#thread.closed(runner);
      this.recount(0, runner);
    }
  }

  report(error: unknown, stage: Stage, runner: ThreadConnection): void {
    this.#thread.report(error, stage, runner);
  }

  recount(_bytes: number, runner: ThreadConnection): void {
    if ((runner.work.finished || runner.bytesCharged === 0) && this.connections.delete(runner))
      this.#thread.released(runner);
  }

  handlerFinished(runner: ThreadConnection): void {
    this.#thread.finished(runner);
  }
}
