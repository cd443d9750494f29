import { StateError } from '../errors.js';
import type { Member } from './member.js';

/** The wait before a dead worker is replaced doubles from the first to the last, in milliseconds. */
const FIRST_BACK_OFF = 100;
const LAST_BACK_OFF = 10_000;
/** A worker that has served for so many milliseconds wipes out the failures before it. */
const STEADY = 10_000;

/** The place of one worker, and of those that follow it. */
export interface Seat<M> {
  member: M | undefined;
  failures: number;
  timer: NodeJS.Timeout | undefined;
  /** Starts on one seat take turns. */
  turn: Promise<unknown>;
}

/** Keeps a number of workers running. */
export class Roster<M extends Member> {
  readonly seats: readonly Seat<M>[];
  /** Every worker that has not ended, those that start or retire included. */
  readonly #alive = new Set<M>();
  readonly #starting = new Set<M>();
  readonly #spawn: () => M;
  readonly #report: (error: unknown) => void;
  #stopped = false;

  constructor(size: number, spawn: () => M, report: (error: unknown) => void) {
    this.#spawn = spawn;
    this.#report = report;
    this.seats = Array.from({ length: size }, () => ({
      member: undefined,
      failures: 0,
      timer: undefined,
      turn: Promise.resolve(),
    }));
  }

  /** The workers that take clients. */
  get serving(): M[] {
    return this.seats.map(({ member }) => member).filter((member) => member !== undefined);
  }

  /** If one worker fails to start, none is left running. */
  async start(dismiss: (member: M) => void): Promise<void> {
    try {
      await Promise.all(this.seats.map((seat) => this.renew(seat)));
    } catch (error) {
      await this.stop(dismiss);
      throw error;
    }
  }

  /** Gives a seat to a new worker once that is ready. Resolves to the one it displaced, which is still running. */
  renew(seat: Seat<M>): Promise<M | undefined> {
    return this.#inTurn(seat, () => this.#launch(seat));
  }

  /** Replaces nobody from now on, and resolves when every worker has ended. */
  async stop(dismiss: (member: M) => void): Promise<void> {
    this.#stopped = true;
    for (const seat of this.seats) {
      clearTimeout(seat.timer);
      seat.member = undefined;
    }
    for (const member of this.#alive) {
      if (this.#starting.has(member)) member.kill();
      else dismiss(member);
    }
    await Promise.all(Array.from(this.#alive, ({ gone }) => gone));
  }

  #inTurn<T>(seat: Seat<M>, work: () => Promise<T>): Promise<T> {
    const result = seat.turn.then(work);
    seat.turn = result.catch(() => undefined);
    return result;
  }

  async #launch(seat: Seat<M>): Promise<M | undefined> {
    this.#mustRun();
    const member = this.#spawn();
    this.#alive.add(member);
    this.#starting.add(member);
    void member.gone.then(() => this.#alive.delete(member));
    try {
      await member.started();
    } catch (error) {
      await member.gone;
      this.#mustRun();
      throw error;
    } finally {
      this.#starting.delete(member);
    }
    this.#mustRun();

    const displaced = seat.member;
    const since = performance.now();
    seat.member = member;
    void member.gone.then((error) => {
      if (seat.member !== member) return;
      seat.member = undefined;
      if (performance.now() - since >= STEADY) seat.failures = 0;
      this.#backOff(seat, error);
    });
    return displaced;
  }

  #backOff(seat: Seat<M>, error: unknown): void {
    if (this.#stopped) return;
    const refill = async (): Promise<void> => {
      try {
        if (!seat.member) await this.#launch(seat);
      } catch (again) {
        this.#backOff(seat, again);
      }
    };
    const delay = Math.min(FIRST_BACK_OFF * 2 ** seat.failures++, LAST_BACK_OFF);
    clearTimeout(seat.timer);
    seat.timer = setTimeout(() => void this.#inTurn(seat, refill), delay);
    this.#report(error);
  }

  #mustRun(): void {
    if (this.#stopped) throw new StateError('The workers were stopped while one was starting.');
  }
}
