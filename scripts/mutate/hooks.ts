/**
 * Stryker switches mutants on and off inside one process, so what one leaves in the engine would fail the tests of the
 * next and count as a kill. This is the first spec file, since Stryker loads a `require` before it sets the mutant.
 */
import { initialTransitionOf } from '#src/core/connection/connection-runner.js';
import { afterTransitions, beginTransition, endTransition } from '#src/core/engine/after-transitions.js';
import { TransitionCache, type CachedState } from '#src/core/engine/transition-cache.js';

declare function afterEach(hook: () => void): void;

// Fewer cases and no shrinking, because each mutant that survives pays for them all.
process.env.LASTWORD_CASES = '600';
process.env.LASTWORD_SHRINK = 'no';

// Initial transitions are cached for good. Taken now, their code counts as static, and each mutant of it gets a new process.
initialTransitionOf(['proxyHeader']);

const visited = new Set<CachedState>();
// eslint-disable-next-line @typescript-eslint/unbound-method -- it is called with its own `this` below
const { transition } = TransitionCache.prototype;
TransitionCache.prototype.transition = function (from, event) {
  visited.add(from);
  return transition.call(this, from, event);
};

/** A mutant can leave `beginTransition` and `endTransition` out of balance, either way. */
function rebalance(): void {
  let waiting = 0;
  while (waiting === 0) {
    beginTransition();
    waiting++;
    afterTransitions(() => waiting--);
  }
  while (waiting > 0) endTransition();
}

afterEach(() => {
  rebalance();
  for (const state of visited) state.transitions.clear();
  visited.clear();
});
