import { performance } from 'node:perf_hooks';
import type { InspectionEvent } from 'xstate';
import { afterTransitions } from '../engine/after-transitions.js';
import { callSafely, type FaultSink } from '../../base/call-safely.js';
import { LastwordError } from '../../base/errors.js';
import { memoize } from '../../base/memoize.js';
import type { Inspect } from '../connection/connection-options.js';

/** The share of the thread's time that an inspector may take. */
const SHARE = 0.25;
/** The most milliseconds that it may save up, and so take at a stretch. */
const BURST = 25;
/** The milliseconds that it must have saved before it is called again after a rest. */
const SLICE = 2;
/** How many events may wait. Past that, each actor's latest snapshot alone is kept. */
export const MOST_QUEUED = 50_000;
/** For how many actors a latest snapshot is kept. Past that, only the ends of those that the inspector knows are. */
const MOST_BEHIND = 200_000;
/** For how many milliseconds after the last event a backlog keeps the process alive. */
const GRACE = 1_000;
/** The least milliseconds between two reports about one inspector. */
const QUIET = 60_000;

/** It may be async, whatever XState's type says. */
type Receiver = (event: InspectionEvent) => unknown;

interface Item {
  readonly event: InspectionEvent;
  readonly sink: FaultSink;
}

/** The one feed of an inspector, so that a thousand outgoing connections share one limit. */
export const queueOf = memoize((inspect: Inspect) => new InspectionQueue(inspect));

/**
 * Hands events to an inspector in order: at once while it is quick, and in slices of time once it is slow. It measures
 * real time, whatever clock the connections use.
 */
export class InspectionQueue {
  readonly #inspect: Receiver | { next?: Receiver | undefined };
  #queue: (Item | undefined)[] = [];
  #head = 0;
  readonly #behind = new Map<object, { birth?: Item; latest?: Item }>();
  /** The actors whose birth was left out, until a snapshot makes them known. */
  readonly #unannounced = new WeakSet<object>();
  /** A drain is running or due. */
  #due = false;
  #credit = BURST;
  #creditAt = 0;
  #pushedAt = 0;
  #reportedAt = -Infinity;

  constructor(inspect: Inspect) {
    this.#inspect = inspect;
  }

  /** `sink` takes what the inspector throws on this event. */
  push(event: InspectionEvent, sink: FaultSink): void {
    this.#pushedAt = performance.now();
    if (this.#behind.size === 0 && this.#queue.length - this.#head < MOST_QUEUED)
      this.#queue.push({ event, sink });
    else this.#keepLatest({ event, sink });
    if (this.#due) return;
    this.#due = true;
    afterTransitions(this.#drain);
  }

  /** Passes a fault on, unless one was passed on lately: an inspector that throws once tends to throw always. */
  report(error: unknown, sink: FaultSink): void {
    const now = performance.now();
    if (now - this.#reportedAt < QUIET) return;
    this.#reportedAt = now;
    sink.fail(error);
  }

  /** The inspector loses transitions, but still ends up with the true state of every actor that it knows or that lives. */
  #keepLatest(item: Item): void {
    const { event } = item;
    if (this.#behind.size === 0 && performance.now() - this.#reportedAt >= QUIET) {
      const message = `The inspector is ${MOST_QUEUED} events behind, and misses transitions until it catches up.`;
      this.report(new LastwordError('ERR_INSPECTOR_BEHIND', message), item.sink);
    }
    const actor = event.actorRef;
    const kept = this.#behind.get(actor);
    const hasRoom = kept !== undefined || this.#behind.size < MOST_BEHIND;
    if (event.type === '@xstate.actor') {
      if (hasRoom) this.#behind.set(actor, { birth: item });
      else this.#unannounced.add(actor);
    }
    if (event.type !== '@xstate.snapshot') return;
    const isEnd = event.snapshot.status !== 'active';
    if (isEnd && kept?.birth) {
      this.#behind.delete(actor);
      this.#unannounced.add(actor);
    } else if (hasRoom || (isEnd && !this.#unannounced.has(actor))) {
      this.#behind.set(actor, { ...kept, latest: item });
    }
  }

  readonly #drain = (): void => {
    let now = performance.now();
    this.#credit = Math.min(BURST, this.#credit + (now - this.#creditAt) * SHARE);
    for (let item; this.#credit > 0 && (item = this.#take());) {
      this.#deliver(item);
      const before = now;
      now = performance.now();
      this.#credit -= (now - before) * (1 - SHARE);
    }
    this.#creditAt = now;
    this.#due = this.#head < this.#queue.length || this.#behind.size > 0;
    if (!this.#due) return;
    const rest = setTimeout(this.#drain, (SLICE - this.#credit) / SHARE);
    if (now - this.#pushedAt > GRACE) rest.unref();
  };

  #take(): Item | undefined {
    if (this.#head === this.#queue.length && this.#behind.size > 0) {
      for (const { birth, latest } of this.#behind.values()) {
        if (birth) this.#queue.push(birth);
        if (latest) this.#queue.push(latest);
      }
      this.#behind.clear();
    }
    const item = this.#queue[this.#head];
    if (item) this.#queue[this.#head++] = undefined;
    // `shift` would copy a long queue for every event.
    if (this.#head * 2 >= this.#queue.length) {
      this.#queue = this.#queue.slice(this.#head);
      this.#head = 0;
    }
    return item;
  }

  #deliver({ event, sink }: Item): void {
    const inspect = this.#inspect;
    if (event.type === '@xstate.snapshot') this.#unannounced.delete(event.actorRef);
    callSafely(() => (typeof inspect === 'function' ? inspect(event) : inspect.next?.(event)), {
      fail: (error) => this.report(error, sink),
    });
  }
}
