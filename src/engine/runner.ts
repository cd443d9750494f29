import type { EventObject } from 'xstate';
import { afterwards, enter, leave } from './afterwards.js';
import { INIT, type Action, type Chart, type Interned, type Place, type Step, type Timer } from './chart.js';
import { LONGEST_DELAY, type Clock } from './clock.js';

/** Told of each step once every machine has settled. It must not throw. */
export type Watcher = (step: Step) => void;

/** Obeys a machine: holds a pointer into its chart, performs its actions, and keeps its timers with one real timer. */
export abstract class Runner<Event extends EventObject> {
  readonly chart: Chart;
  readonly clock: Clock;
  place: Place;
  #busy = false;
  #mailbox: Interned[] | undefined;
  #watchers: readonly Watcher[] | undefined;
  readonly #startedAt: number[];
  #alarm: unknown;
  #alarmAt = Infinity;

  constructor(chart: Chart, clock: Clock, first: Step) {
    this.chart = chart;
    this.clock = clock;
    this.place = first.to;
    this.#startedAt = chart.noTimes.slice();
  }

  /** Performs one named action. It must not call users' code: that goes through `afterwards`. */
  protected abstract perform(action: Action): void;

  /** When the named delay, started at `since`, runs out. Traffic may move the answer later at no cost. */
  protected abstract deadline(name: string, since: number): number;

  /** Called as a step begins, before its actions. */
  protected stepping?(step: Step): void;

  /** Called when a step, and those that it caused, are done. */
  protected settled?(): void;

  /** An event sent during one of this machine's own steps waits for that step to finish. */
  send(event: Interned<Event>): void {
    this.#deliver(event);
  }

  /** Tells a watcher of every later step. Returns the way to stop. */
  watch(watcher: Watcher): () => void {
    this.#watchers = [...(this.#watchers ?? []), watcher];
    return () => {
      this.#watchers = this.#watchers?.filter((other) => other !== watcher);
    };
  }

  /** Runs a task once: now, or after the first step that makes the condition hold. Returns the way to call it off. */
  when(condition: () => boolean, task: () => void): (() => void) | undefined {
    if (condition()) {
      task();
      return undefined;
    }
    let done = false;
    const stop = this.watch(() => {
      if (done || !condition()) return;
      done = true;
      stop();
      task();
    });
    return stop;
  }

  /** Call when a deadline may have moved earlier. One that has moved later is found when the alarm rings. */
  retime(): void {
    let earliest = Infinity;
    for (const timer of this.place.timers) {
      earliest = Math.min(earliest, this.deadline(timer.name, this.#startedAt[timer.index] ?? 0));
    }
    if (earliest >= this.#alarmAt && this.place.timers.length > 0) return;
    this.clearAlarm();
    this.#alarmAt = earliest;
    if (earliest === Infinity) return;
    const delay = Math.min(Math.max(Math.ceil(earliest - this.clock.now()), 0), LONGEST_DELAY);
    this.#alarm = this.setAlarm(() => {
      this.#alarmAt = Infinity;
      // Input that came while the event loop was busy is read first, because it may move the deadline.
      this.clock.defer(() => {
        this.#ring();
      });
    }, delay);
  }

  protected clearAlarm(): void {
    if (this.#alarmAt !== Infinity) this.clock.clearTimeout(this.#alarm);
    this.#alarmAt = Infinity;
  }

  protected setAlarm(task: () => void, ms: number): unknown {
    return this.clock.setTimeout(task, ms);
  }

  /** A delay has run out. This is outside any transition, so it may call users' code. */
  protected expire(timer: Timer): void {
    this.#deliver(timer.event);
  }

  protected restartTimers(): void {
    for (const timer of this.place.timers) this.#startedAt[timer.index] = this.clock.now();
  }

  /** Takes a step, then those of the events that it caused. From outside, it is for the first step alone. */
  run(step: Step): void {
    this.#busy = true;
    enter();
    try {
      this.#take(step);
      for (let event = this.#mailbox?.shift(); event; event = this.#mailbox?.shift()) {
        const next = this.chart.step(this.place, event);
        if (next) this.#take(next);
      }
      this.settled?.();
    } finally {
      this.#mailbox = undefined;
      this.#busy = false;
      leave();
    }
    // Last, because users' code has often left the state by now, and its timer is then never made.
    this.retime();
  }

  #deliver(event: Interned): void {
    if (this.#busy) {
      (this.#mailbox ??= []).push(event);
      return;
    }
    const step = this.chart.step(this.place, event);
    if (step) this.run(step);
  }

  #take(step: Step): void {
    this.place = step.to;
    if (step.started.length > 0) {
      const now = this.clock.now();
      for (const timer of step.started) this.#startedAt[timer.index] = now;
    }
    const watchers = this.#watchers;
    if (watchers && step.event !== INIT) {
      afterwards(() => {
        for (const watcher of watchers) watcher(step);
      });
    }
    this.stepping?.(step);
    for (const action of step.actions) this.perform(action);
  }

  #ring(): void {
    let due: Timer | undefined;
    let earliest = this.clock.now();
    for (const timer of this.place.timers) {
      const deadline = this.deadline(timer.name, this.#startedAt[timer.index] ?? 0);
      if (deadline > earliest) continue;
      earliest = deadline;
      due = timer;
    }
    if (due) this.expire(due);
    else this.retime();
  }
}

/** Any runner, for code that only watches. */
export type Watched = Pick<Runner<never>, 'chart' | 'place' | 'watch'>;
