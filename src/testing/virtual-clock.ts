import { setImmediate } from 'node:timers';
import type { Clock } from '../base/clock.js';
import { StateError } from '../base/errors.js';
import { callback, durationOrZero } from '../base/option-checks.js';
import { TimerOrigins, type Origin } from './timer-origin.js';
import { Watchdog } from './watchdog.js';

interface Timer extends Origin {
  readonly at: number;
  readonly task: () => void;
}

/** One call runs no more tasks than this, so that code which never rests fails its test and does not hang it. */
const MOST_TASKS = 1_000_000;

/** A shared actor may tick for as long as its acceptor is open. After so many rounds with nothing else, a run is over. */
const QUIET_ROUNDS = 100;

/** Saved now, because a test may put fake timers in its place. */
const nextTurn = setImmediate;

/** Node settles ticks and promises between two immediates, so several can share one round of the event loop. */
const TURNS_AT_ONCE = 8;

/** Calls `step`, each time after ticks and promises have settled, until it returns `false` or throws. */
function eachTurn(step: () => boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    let going = true;
    const turn = (): void => {
      try {
        going &&= step();
        if (going) nextTurn(turn);
        else resolve();
      } catch (error) {
        going = false;
        reject(error);
      }
    };
    for (let count = 0; count < TURNS_AT_ONCE; count++) nextTurn(turn);
  });
}

/**
 * A clock that moves only when told to. Before and after each task it lets promises and `process.nextTick` settle, as
 * the event loop does. Tasks that are due together run in the order in which they were set.
 */
export class VirtualClock implements Clock {
  #now = 0;
  /** The latest first, so that the next is popped. */
  readonly #timers: Timer[] = [];
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is compared, and never called
  readonly #origins = new TimerOrigins(VirtualClock.prototype.setTimeout);
  /** Set while the clock moves. */
  #watchdog: Watchdog | undefined;
  /** How many timers were set while only shared actors' timers fired. `undefined` if the last was another's. */
  #quietRounds: number | undefined;

  /** How many tasks wait. Segments in flight count too. */
  get pending(): number {
    return this.#timers.length;
  }

  /** Virtual milliseconds, from 0. */
  now(): number {
    return this.#now;
  }

  /** Runs a task after some virtual milliseconds. */
  setTimeout(task: () => void, ms: number): unknown {
    callback(task, 'task');
    durationOrZero(ms, 'ms');
    // eslint-disable-next-line @typescript-eslint/unbound-method -- it is looked for on the stack, and never called
    const origin = this.#origins.of(task, ms, this.setTimeout, this.#watchdog?.wantsSites ?? false);
    const timer = { at: this.#now + ms, task, ...origin };
    if (this.#quietRounds !== undefined) this.#quietRounds++;
    const before = this.#timers.findLastIndex((other) => other.at > timer.at);
    this.#timers.splice(before + 1, 0, timer);
    return timer;
  }

  /** Calls off what `setTimeout` returned. */
  clearTimeout(timer: unknown): void {
    const index = this.#timers.indexOf(timer as Timer);
    if (index !== -1) this.#timers.splice(index, 1);
  }

  /** Runs a task after those that are due now. */
  defer(task: () => void): void {
    this.setTimeout(task, 0);
  }

  /** Resolves after some virtual milliseconds. Use it in a handler's fakes, where the real thing would take time. */
  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.setTimeout(resolve, ms));
  }

  /** Moves on by some milliseconds (default 0), and runs all that falls due. It rejects if a task throws. */
  async advance(ms = 0): Promise<void> {
    durationOrZero(ms, 'ms');
    const end = this.#now + ms;
    await this.#runUntil(end);
    this.#now = end;
  }

  /**
   * Moves on until no task waits, or only shared actors go on ticking. If one timer keeps it going for half a second of
   * real time, a warning names that timer. It rejects with a `StateError` once a protocol machine is sure to go on for
   * ever, or after a million tasks.
   */
  run(): Promise<void> {
    return this.#runUntil(Infinity);
  }

  async #runUntil(end: number): Promise<void> {
    if (this.#watchdog) throw new StateError('The clock is already moving. Await each advance() and run().');
    const watchdog = new Watchdog(this, this.#timers, end === Infinity);
    this.#watchdog = watchdog;
    this.#quietRounds = undefined;
    try {
      let tasks = 0;
      await eachTurn(() => {
        if (++tasks > MOST_TASKS)
          throw watchdog.blame(new StateError(`Still busy after ${MOST_TASKS} tasks.`));
        watchdog.look();
        return this.#runNext(end);
      });
    } finally {
      this.#watchdog = undefined;
    }
  }

  #runNext(end: number): boolean {
    const next = this.#timers.at(-1);
    if (!next || next.at > end) return false;
    const isQuiet = end === Infinity && (this.#quietRounds ?? 0) >= QUIET_ROUNDS;
    if (isQuiet && this.#timers.every(({ setter }) => setter === 'shared')) return false;
    this.#quietRounds = next.setter === 'shared' ? (this.#quietRounds ?? 0) : undefined;
    this.#timers.pop();
    this.#now = next.at;
    this.#watchdog?.note(next);
    next.task();
    return true;
  }
}
