/**
 * Stryker switches mutants on and off inside one process, and the engine's cache would carry the transitions of one
 * mutant into the run of the next.
 */
import { firstStep } from '#src/connection/link.js';
import { Chart, type Place } from '#src/engine/chart.js';

// Fewer cases and no shrinking, because each mutant that survives pays for them all.
process.env.LASTWORD_CASES = '600';
process.env.LASTWORD_SHRINK = 'no';

// First steps are cached for good. Taken now, their code counts as static, and each mutant of it gets a new process.
firstStep(['proxyHeader']);

const visited = new Set<Place>();
// eslint-disable-next-line @typescript-eslint/unbound-method -- it is called with its own `this` below
const { step } = Chart.prototype;
Chart.prototype.step = function (from, event) {
  visited.add(from);
  return step.call(this, from, event);
};

export const mochaHooks = {
  beforeEach(): void {
    for (const place of visited) place.steps.clear();
    visited.clear();
  },
};
