/** A handler can still be at work on its input when its connection has closed. */
import type { Link } from '../connection/link.js';
import { hasMethod } from '../options/checks.js';

/** How long, in milliseconds, a reply or a machine may work on after both FINs. */
const OVERTIME = 30_000;

/** The handlers of this thread that are known to be at work. */
export const atWork = { count: 0 };

/** Calls `stop` when the overtime is up. Returns what to call once, when the work has ended for any reason. */
export function allowOvertime({ clock }: Link, stop: () => void): () => void {
  const timer = clock.setTimeout(stop, OVERTIME);
  // Work that is really under way holds the process by itself.
  if (hasMethod(timer, 'unref')) (timer as NodeJS.Timeout).unref();
  atWork.count++;
  return () => {
    clock.clearTimeout(timer);
    atWork.count--;
  };
}
