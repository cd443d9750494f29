import { events } from '../connection/events.js';
import type { Stage } from '../connection/connection.js';
import type { Owner } from '../connection/link.js';
import { MemoryBudget } from '../connection/memory-budget.js';
import type { Action } from '../engine/chart.js';
import { systemClock } from '../engine/clock.js';
import { defaultPolicy, type Delays } from '../options/connection-options.js';
import type { ThreadLink } from './thread-link.js';
import type { Limits } from './wire.js';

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
  readonly actors: Owner['actors'];
  serve(link: ThreadLink): void;
  report(error: unknown, stage: Stage, link: ThreadLink): void;
  closed(link: ThreadLink): void;
  /** It holds nothing any more, and needs no more notes. */
  released(link: ThreadLink): void;
  finished(link: ThreadLink): void;
}

/**
 * One acceptor, as a worker knows it. The main thread keeps all threads together within `maxBuffered`, but only a
 * message later. A handler can write gigabytes in that time, so each thread is held to the limit by itself too.
 */
export class ThreadOwner implements Owner {
  readonly side = 'server';
  readonly clock = systemClock;
  readonly delays = NEVER;
  readonly actors: Owner['actors'];
  readonly id: number;
  /** Those that are open, or hold input for a handler that works on. */
  readonly links = new Set<ThreadLink>();
  readonly memory = new MemoryBudget(
    Infinity,
    () => [...this.links],
    () => this.clock.now(),
  );
  policy = defaultPolicy;
  readonly #thread: ThreadEvents;

  constructor(id: number, thread: ThreadEvents) {
    this.id = id;
    this.actors = thread.actors;
    this.#thread = thread;
  }

  configure([, maxOutput, maxBuffered]: Limits): void {
    if (maxOutput !== this.policy.maxOutput)
      this.policy = { ...defaultPolicy, maxOutput, limitsOutput: true };
    this.memory.chosen = maxBuffered;
  }

  perform({ type }: Action, link: ThreadLink): void {
    if (type === 'requestSlot') {
      link.send(events.activate);
    } else if (type === 'startHandler') {
      this.#thread.serve(link);
    } else if (type === 'reportOutcome') {
      if (link.work.finished) this.handlerFinished(link);
      else this.#thread.closed(link);
      this.recount(0, link);
    }
  }

  report(error: unknown, stage: Stage, link: ThreadLink): void {
    this.#thread.report(error, stage, link);
  }

  recount(_bytes: number, link: ThreadLink): void {
    if ((link.work.finished || link.charged === 0) && this.links.delete(link)) this.#thread.released(link);
  }

  handlerFinished(link: ThreadLink): void {
    this.#thread.finished(link);
  }
}
