import { clientDelays } from '../../../machines/client.js';
import { OptionError } from '../../base/errors.js';
import { duration, fields, rule } from '../../base/option-checks.js';

/** How long a client waits before it connects again. Times are in milliseconds. */
export interface BackOffOptions {
  /** The first wait. Each further one is twice as long. Default 100, or `max` if that is less. */
  initial?: number | undefined;
  /** The longest wait. Default 30,000, or `initial` if that is more. */
  max?: number | undefined;
  /** Up to this share of each wait, from 0 to 1, is taken off at random, so that clients spread out. Default 0.5. */
  jitter?: number | undefined;
  /** Once a connection has lasted so long, the waits start again from `initial`. Default 10,000. */
  resetAfter?: number | undefined;
}

export const checkBackOff = fields({
  initial: duration,
  max: duration,
  jitter: rule((value) => typeof value === 'number' && value >= 0 && value <= 1, 'use a number from 0 to 1'),
  resetAfter: duration,
});

/** Waits that double up to a limit. */
export class BackOff {
  readonly resetAfter: number;
  /** The wait that `lengthen` last chose. */
  delay = 0;
  readonly #initial: number;
  readonly #max: number;
  readonly #jitter: number;
  #next: number;

  constructor({ initial, max, jitter = 0.5, resetAfter = clientDelays.stable }: BackOffOptions = {}) {
    this.#next = this.#initial = initial ?? Math.min(clientDelays.backOff, max ?? Infinity);
    this.#max = max ?? Math.max(30_000, this.#initial);
    if (this.#max < this.#initial) {
      throw new OptionError('backOff.max', max, `use at least backOff.initial, ${this.#initial}`);
    }
    this.#jitter = jitter;
    this.resetAfter = resetAfter;
  }

  lengthen(): void {
    this.delay = Math.ceil(this.#next * (1 - this.#jitter * Math.random()));
    this.#next = Math.min(2 * this.#next, this.#max);
  }

  reset(): void {
    this.#next = this.#initial;
  }
}
