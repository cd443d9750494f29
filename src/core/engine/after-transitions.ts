/**
 * Users' code never runs inside a transition. It waits here until every machine has settled, so it always sees the
 * true state, and what it calls takes effect at once.
 */

const due: (() => void)[] = [];
let depth = 0;

/** Marks the start of a transition. Transitions of different machines nest. */
export function beginTransition(): void {
  depth++;
}

/** Marks the end of a transition. The outermost one runs what has waited. */
export function endTransition(): void {
  if (depth > 1 || due.length === 0) {
    depth--;
    return;
  }
  let done = 0;
  try {
    // The depth stays at one, so what these tasks add joins this loop, in order.
    while (done < due.length) due[done++]?.();
  } finally {
    due.splice(0, done);
    depth--;
  }
}

/** Runs a task once no machine is in a transition, after the tasks that already wait. */
export function afterTransitions(task: () => void): void {
  beginTransition();
  due.push(task);
  endTransition();
}
