import { fileURLToPath } from 'node:url';
import { TIMER_OF } from '../handlers/protocol/shared-actor.js';

/** Who set a timer: a peer's script, a shared actor, another XState actor, this library, or anyone else. */
type Setter = 'peer' | 'shared' | 'actor' | 'runtime' | 'user';

/** Where a timer came from. */
export interface Origin {
  readonly setter: Setter;
  readonly ms: number;
  /** The place in a user's code, if it was asked for, or the name of the shared actor. */
  readonly site: string | undefined;
}

const KIT = fileURLToPath(new URL('.', import.meta.url));
const LIBRARY = fileURLToPath(new URL('..', import.meta.url));
/** XState's own, or the one that runs protocol machines. */
const ACTOR_SYSTEM = /[\\/](xstate[\\/]dist[\\/]|handlers[\\/]protocol[\\/]actor-system\.)/;

/** A task's text stands for the place that sets it, so the stack is read once for each place and not for each timer. */
const setters = new Map<string, Setter>();

/** The frame that called the clock, as in `beat (/app/server.js:12:9)`. */
function callSite(): string {
  const frames = (new Error().stack ?? '').split('\n').slice(1);
  const isClock = (frame: string): boolean => /(timer-origin|virtual-clock)\.[jt]s:|new Promise /.test(frame);
  const frame = frames.find((each) => !isClock(each)) ?? 'an unknown place';
  return frame.replace(/^\s*at /, '').replace(/file:\/\/[^)]*(?=:\d+:\d+)/, (url) => fileURLToPath(url));
}

function setterOf(task: () => void): Setter {
  const text = Function.prototype.toString.call(task);
  let setter = setters.get(text);
  if (!setter) {
    const site = text.includes('[native code]') ? '' : callSite();
    if (site.includes(`${KIT}peer.`)) setter = 'peer';
    else if (ACTOR_SYSTEM.test(site)) setter = 'actor';
    else setter = site.includes(LIBRARY) ? 'runtime' : 'user';
    setters.set(text, setter);
  }
  return setter;
}

/** Call it while the task is being set. Reading the stack is slow, so the site is left out unless it is wanted. */
export function originOf(task: () => void, ms: number, wantsSite: boolean): Origin {
  if (TIMER_OF in task) return { setter: 'shared', ms, site: String(task[TIMER_OF]) };
  const setter = setterOf(task);
  return { setter, ms, site: wantsSite && setter === 'user' ? callSite() : undefined };
}
