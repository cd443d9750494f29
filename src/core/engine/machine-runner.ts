import type { EventObject } from 'xstate';
import { afterTransitions, beginTransition, endTransition } from './after-transitions.js';
import {
  INIT,
  type Action,
  type TransitionCache,
  type Interned,
  type CachedState,
  type CachedTransition,
  type Timer,
} from './transition-cache.js';
import { LONGEST_DELAY, type Clock } from '../../base/clock.js';

/** Told of each transition once every machine has settled. It must not throw. */
export type TransitionWatcher = (transition: CachedTransition) => void;

/** Obeys a machine: holds a pointer into its cache, performs its actions, and keeps its timers with one real timer. */
export abstract class MachineRunner<Event extends EventObject, Context = unknown> {
  readonly cache: TransitionCache;
  readonly clock: Clock;
  current: CachedState;
  #busy = false;
  #mailbox: Interned[] | undefined;
  #watchers: readonly TransitionWatcher[] | undefined;
  /** When its timers started, by their index. Mostly they start together, and one number is enough. */
  #startedAt: number | number[] = 0;
  #alarm: unknown;
  #alarmAt: number | undefined;

  constructor(cache: TransitionCache, clock: Clock, first: CachedTransition) {
    this.cache = cache;
    this.clock = clock;
    this.current = first.to;
  }

  get context(): Context {
    return this.current.snapshot.context as Context;
  }

  /** Performs one named action. It must not call users' code: that goes through `afterTransitions`. */
  protected abstract perform(action: Action): void;

  /** When the named delay, started at `since`, runs out. Traffic may move the answer later at no cost. */
  protected abstract deadline(name: string, since: number): number;

  /** Called as a transition begins, before its actions. */
  protected onTransition?(transition: CachedTransition): void;

  /** Called when a transition, and those that it caused, are done. */
  protected onSettled?(): void;

  /** An event sent during one of this machine's own transitions waits for that transition to finish. */
  send(event: Interned<Event>): void {
    this.#deliver(event);
  }

  /** Tells a watcher of every later transition. Returns the way to stop. */
  watch(watcher: TransitionWatcher): () => void {
    this.#watchers = this.#watchers?.concat(watcher) ?? [watcher];
    return () => {
      this.#watchers = this.#watchers?.filter((other) => other !== watcher);
    };
  }

  /** Runs a task once: now, or after the first transition that makes the condition hold. Returns the way to call it off. */
  when(condition: (context: Context) => boolean, task: () => void): (() => void) | undefined {
    if (condition(this.context)) {
      task();
      return undefined;
    }
    let done = false;
    const stop = this.watch(() => {
      if (done || !condition(this.context)) return;
      done = true;
      stop();
      task();
    });
    return stop;
  }

  /** Call when a deadline may have moved earlier. One that has moved later is found when the alarm rings. */
  retime(): void {
    let earliest = Infinity;
    for (const timer of this.current.timers) {
      earliest = Math.min(earliest, this.deadline(timer.name, this.#startOf(timer)));
    }
    // An alarm for no deadline would hold the process.
    if (earliest >= (this.#alarmAt ?? Infinity) && earliest !== Infinity) return;
    this.clearAlarm();
    if (earliest === Infinity) return;
    this.#alarmAt = earliest;
    const delay = Math.min(Math.max(Math.ceil(earliest - this.clock.now()), 0), LONGEST_DELAY);
    this.#alarm = this.setAlarm(() => {
      this.#alarmAt = undefined;
      // Input that came while the event loop was busy is read first, because it may move the deadline.
      this.clock.defer(() => {
        this.#onAlarm();
      });
    }, delay);
  }

  protected clearAlarm(): void {
    if (this.#alarmAt !== undefined) this.clock.clearTimeout(this.#alarm);
    this.#alarm = this.#alarmAt = undefined;
  }

  protected setAlarm(task: () => void, ms: number): unknown {
    return this.clock.setTimeout(task, ms);
  }

  /** A delay has run out. This is outside any transition, so it may call users' code. */
  protected expire(timer: Timer): void {
    this.#deliver(timer.event);
  }

  protected restartTimers(): void {
    this.#startedAt = this.clock.now();
  }

  /** Takes a transition, then those of the events that it caused. From outside, it is for the first transition alone. */
  run(transition: CachedTransition): void {
    this.#busy = true;
    beginTransition();
    try {
      this.#take(transition);
      for (let event = this.#mailbox?.shift(); event; event = this.#mailbox?.shift()) {
        const next = this.cache.transition(this.current, event);
        if (next) this.#take(next);
      }
      this.onSettled?.();
    } finally {
      this.#mailbox = undefined;
      this.#busy = false;
      endTransition();
    }
    // Last, because users' code has often left the state by now, and its timer is then never made.
    this.retime();
  }

  #deliver(event: Interned): void {
    if (this.#busy) {
      (this.#mailbox ??= []).push(event);
      return;
    }
    const transition = this.cache.transition(this.current, event);
    if (transition) this.run(transition);
  }

  #take(transition: CachedTransition): void {
    this.current = transition.to;
    if (transition.started.length > 0) this.#start(transition.started);
    const watchers = this.#watchers;
    if (watchers && transition.event !== INIT) {
      afterTransitions(() => {
        for (const watcher of watchers) watcher(transition);
      });
    }
    this.onTransition?.(transition);
    for (const action of transition.actions) this.perform(action);
  }

  #start(timers: readonly Timer[]): void {
    const now = this.clock.now();
    if (timers.length === this.current.timers.length) {
      this.#startedAt = now;
      return;
    }
    const before = this.#startedAt;
    const each = (this.#startedAt =
      typeof before === 'number' ? this.cache.delays.map(() => before) : before);
    for (const timer of timers) each[timer.index] = now;
  }

  #startOf({ index }: Timer): number {
    return typeof this.#startedAt === 'number' ? this.#startedAt : (this.#startedAt[index] ?? 0);
  }

  #onAlarm(): void {
    let due: Timer | undefined;
    let earliest = this.clock.now();
    for (const timer of this.current.timers) {
      const deadline = this.deadline(timer.name, this.#startOf(timer));
      if (deadline > earliest) continue;
      earliest = deadline;
      due = timer;
    }
    if (due) this.expire(due);
    else this.retime();
  }
}

/** Any runner, for code that only watches. */
export type WatchedRunner = Pick<MachineRunner<never>, 'cache' | 'current' | 'watch'>;
