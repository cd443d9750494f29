import { performance } from 'node:perf_hooks';
import { StateError } from '../base/errors.js';
import type { Origin } from './timer-origin.js';

/** What a simulation knows of the timers of its protocol machines. */
export interface MachineTimers {
  /** Names the timers of this length that are set, each with its state. */
  describe(ms: number): string[];
  /** How many timers belong to machines that are sure to go on for ever, if no peer or other actor does anything. */
  countEndless(): number;
}

/** Real milliseconds after which a run is looked into. */
const PATIENCE = 500;
/** Timers that must have fired since, for one of them to be named. */
const SAMPLE = 12;
/** The real clock is read once in so many tasks. */
const STRIDE = 16;
/** A run that is quick enough to near the limit on tasks within `PATIENCE` is looked into here. */
const MANY_TASKS = 900_000;

/** Saved now, because a test may put fake timers in its place. */
const realNow = performance.now.bind(performance);

const simulations = new WeakMap<object, MachineTimers[]>();

/** Lets the watchdog of a clock name the timers of a simulation's machines. */
export function explainTimers(clock: object, timers: MachineTimers): void {
  simulations.set(clock, [...(simulations.get(clock) ?? []), timers]);
}

/**
 * Tells which timer keeps one move of a clock going. A loop of a million rounds looks like one without end, so it only
 * warns, unless a machine's definition shows that there is no end.
 */
export class Watchdog {
  readonly #clock: object;
  readonly #pending: readonly Origin[];
  readonly #isOpenEnded: boolean;
  readonly #startedAt = realNow();
  #tasks = 0;
  /** The latest timers to fire, but for the runtime's. `undefined` until the patience has run out. */
  #fired: Origin[] | undefined;
  #lookAt = 0;
  #culprit: string | undefined;

  constructor(clock: object, pending: readonly Origin[], isOpenEnded: boolean) {
    this.#clock = clock;
    this.#pending = pending;
    this.#isOpenEnded = isOpenEnded;
  }

  get wantsSites(): boolean {
    return this.#fired !== undefined && this.#fired.length < 2 * SAMPLE;
  }

  note(timer: Origin): void {
    if (this.wantsSites && timer.setter !== 'runtime') this.#fired?.push(timer);
  }

  /** Call it between tasks. It throws if the run has no end. */
  look(): void {
    if (this.#fired && this.#fired.length >= SAMPLE) {
      const fired = this.#fired;
      this.#fired = undefined;
      this.#lookAt = realNow() + PATIENCE / 2;
      this.#judge(fired);
    } else if (!this.#fired && ++this.#tasks % STRIDE === 0) {
      const isDue = realNow() >= Math.max(this.#startedAt + PATIENCE, this.#lookAt);
      if (isDue || this.#tasks === MANY_TASKS) this.#fired = [];
    }
  }

  /** Gives the error of a run that was given up its reason. */
  blame(error: Error): Error {
    if (this.#culprit) error.cause = `It is kept going by ${this.#culprit}.`;
    return error;
  }

  #judge(fired: readonly Origin[]): void {
    // A script has an end.
    if (fired.some(({ setter }) => setter === 'peer')) return;
    const known = simulations.get(this.#clock) ?? [];
    const names = new Set(fired.flatMap((timer) => this.#namesOf(timer, known)));
    if (names.size === 0) return;
    const isFirst = this.#culprit === undefined;
    this.#culprit = [...names].slice(0, 3).join(' and ');
    if (!this.#isOpenEnded) return;

    const mend =
      'Stop the timer when the peer leaves, let the script end the connection, or use advance(ms).';
    const others = this.#pending.filter(({ setter }) => setter !== 'runtime').length;
    const byMachines = fired.every(({ setter }) => setter === 'actor');
    if (byMachines && others > 0 && known.reduce((sum, each) => sum + each.countEndless(), 0) === others)
      throw new StateError(`The simulation never settles: it is kept going by ${this.#culprit}. ${mend}`);
    if (isFirst) {
      const text = `The simulation has not settled yet: it is kept going by ${this.#culprit}.`;
      process.emitWarning(text, { code: 'LASTWORD_UNSETTLED', detail: `If that has no end: ${mend}` });
    }
  }

  #namesOf({ setter, ms, site }: Origin, known: readonly MachineTimers[]): string[] {
    if (setter === 'user') return site === undefined ? [] : [`a timer set at ${site}`];
    if (setter === 'shared') return [`a timer of ${ms} ms in the shared actor ${site ?? ''}`];
    const names = known.flatMap((each) => each.describe(ms));
    return names.length > 0 ? names : [`a timer of ${ms} ms in an XState actor`];
  }
}
