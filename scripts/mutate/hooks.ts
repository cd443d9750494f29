/**
 * Stryker switches mutants on and off inside one process, so what one leaves in the engine would fail the tests of the
 * next and count as a kill. This is the first spec file, since Stryker loads a `require` before it sets the mutant.
 */
import { firstStep } from '#src/connection/link.js';
import { afterwards, enter, leave } from '#src/engine/afterwards.js';
import { Chart, type Place } from '#src/engine/chart.js';

declare function afterEach(hook: () => void): void;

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

/** A mutant can leave `enter` and `leave` out of balance, either way. */
function rebalance(): void {
  let waiting = 0;
  while (waiting === 0) {
    enter();
    waiting++;
    afterwards(() => waiting--);
  }
  while (waiting > 0) leave();
}

afterEach(() => {
  rebalance();
  for (const place of visited) place.steps.clear();
  visited.clear();
});
