/** The model knows only the order of some timers. These functions add the milliseconds, along one way at a time. */
import { comesByItself, isClosing, type Place, type Step } from './model-state.js';

/** For each armed timer, the milliseconds that it has left. A computed delay has no entry. */
type Remaining = ReadonlyMap<string, number>;

/** A search for a timely close that takes more steps than this gives the machine the benefit of the doubt. */
const MOST_STEPS = 20_000;

/** The time that passes before a step. `undefined` if another timer would fire first. */
function waitFor({ fires }: Step, remaining: Remaining): number | undefined {
  const wait = fires === undefined ? undefined : remaining.get(fires);
  if (wait === undefined) return 0;
  // Of timers that are due together, the one started first fires first, and the map is in that order.
  const [first] = [...remaining].reduce((best, each) => (each[1] < best[1] ? each : best));
  return first === fires ? wait : undefined;
}

function after({ to, postpones }: Step, remaining: Remaining, wait: number): Remaining {
  const lengths = new Map(to.timers.map(({ id, ms }) => [id, ms]));
  const next = new Map<string, number>();
  for (const [id, left] of remaining)
    if (lengths.has(id) && !postpones.includes(id)) next.set(id, Math.max(0, left - wait));
  for (const id of postpones) {
    const ms = lengths.get(id);
    if (ms !== undefined) next.set(id, ms);
  }
  return next;
}

/** Follows a way on which only timers take time. It is `sure` if they fire in that order whatever is computed. */
export function timeAlong(way: readonly Step[]): { remaining: Remaining; sure: boolean } {
  let remaining: Remaining = new Map();
  let sure = true;
  let armed = 0;
  for (const step of way) {
    const wait = waitFor(step, remaining);
    const racesUnknown = step.fires !== undefined && armed > 1 && armed > remaining.size;
    if (wait === undefined || racesUnknown) sure = false;
    remaining = after(step, remaining, wait ?? remaining.get(step.fires ?? '') ?? 0);
    armed = step.to.timers.length;
  }
  return { remaining, sure };
}

/** How long a machine that is left alone has to close. */
export interface Allowance {
  readonly ms: number;
  /** Whether each write, and each message that is taken, starts the time afresh. */
  readonly renewedByProgress: boolean;
}

/** Whether any answers of the guards let the timers close the connection in time, if invoked actors take none. */
export function closesInTime(start: Place, left: Remaining, { ms, renewedByProgress }: Allowance): boolean {
  const seen = new Map<Place, Set<string>>();
  const open = [{ place: start, remaining: left, spent: 0 }];
  for (let steps = 0, next = open.pop(); next; next = open.pop()) {
    if (isClosing(next.place.state) || ++steps > MOST_STEPS) return true;
    for (const { move, to } of next.place.edges) {
      const wait = comesByItself(move) ? waitFor(move, next.remaining) : undefined;
      if (wait === undefined || next.spent + wait >= ms) continue;
      const spent = (renewedByProgress && move.progressed) || ms === Infinity ? 0 : next.spent + wait;
      const remaining = after(move, next.remaining, wait);
      const key = `${spent} ${[...remaining].join()}`;
      const times = seen.get(to) ?? new Set();
      if (!times.has(key)) open.push({ place: to, remaining, spent });
      seen.set(to, times.add(key));
    }
  }
  return false;
}
