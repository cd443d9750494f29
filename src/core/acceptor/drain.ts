import { deferred } from '../../base/deferred.js';
import { boolean, durationOrZero, fields } from '../../base/option-checks.js';
import type { DrainResult } from './acceptor.js';

export const checkClose = fields({ timeout: durationOrZero, waitForHandlers: boolean });

export function sumOfDrains(results: readonly DrainResult[]): DrainResult {
  const total = (key: keyof DrainResult): number => results.reduce((sum, result) => sum + result[key], 0);
  return { finished: total('finished'), cut: total('cut') };
}

/** The drain that ends a client, or one run of an acceptor from `open` until it is closed again. */
export class Drain {
  /** Settles when all is released, the strategy included. */
  readonly over = deferred<DrainResult>();
  /** Whether there is a strategy to stop. */
  started = false;
  cutAt = Infinity;
  /** Whether the caller or the strategy has asked it to wait for handlers whose socket has closed. */
  waitsForHandlers = false;
  /** How many connections and handlers it has waited for, and how many of those it has cut. */
  awaited = 0;
  cut = 0;

  /** `stopStrategy` must not reject. */
  finish(stopStrategy: () => Promise<void>): void {
    // A drain that began to wait for handlers midway may cut some that it had not counted.
    const result = { finished: Math.max(0, this.awaited - this.cut), cut: this.cut };
    this.over.resolve((this.started ? stopStrategy() : Promise.resolve()).then(() => result));
  }
}
