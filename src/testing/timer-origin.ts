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

/** The `setTimeout` by which a task reaches a clock. */
type Entry = (task: () => void, ms: number) => unknown;

const KIT = fileURLToPath(new URL('.', import.meta.url));
const LIBRARY = fileURLToPath(new URL('..', import.meta.url));
/** XState's own, or the one that runs protocol machines. */
const ACTOR_SYSTEM = /[\\/](xstate[\\/]dist[\\/]|handlers[\\/]protocol[\\/]actor-system\.)/;

/** The clock's own frames, and a few more. */
const FRAMES = 8;

/**
 * A task's text stands for the place that sets it, so the stack is read once for each place and not for each timer.
 * These are the places that were seen to be in the library or in XState.
 */
const ourSetters = new Map<string, Setter>();

/** The frame that called the clock, as in `beat (/app/server.js:12:9)`. All that `entry` has called is left out. */
function callSite(entry: Entry): string {
  const { stackTraceLimit } = Error;
  const trace: { stack?: string } = {};
  Reflect.set(Error, 'stackTraceLimit', FRAMES);
  Error.captureStackTrace(trace, entry);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  const frames = (trace.stack ?? '').split('\n').slice(1);
  // A bound `entry` is never on the stack, and then nothing has been left out.
  const isClock = (frame: string): boolean => /(virtual-clock|timer-origin)\.[jt]s:|new Promise /.test(frame);
  const frame = frames.find((each) => !isClock(each)) ?? 'an unknown place';
  return frame.replace(/^\s*at /, '').replace(/file:\/\/[^)]*(?=:\d+:\d+)/, (url) => fileURLToPath(url));
}

function setterAt(site: string): Setter {
  if (site.includes(`${KIT}peer.`)) return 'peer';
  if (ACTOR_SYSTEM.test(site)) return 'actor';
  return site.includes(LIBRARY) ? 'runtime' : 'user';
}

/** Tells where the timers of one clock come from. */
export class TimerOrigins {
  readonly #plain: Entry;
  /** Kept for this clock alone: a user's wrapper around it makes the library's tasks look like a user's. */
  readonly #usersTasks = new Set<string>();

  /** `plain` is the clock's `setTimeout` where nothing overrides it. */
  constructor(plain: Entry) {
    this.#plain = plain;
  }

  /** Call it while `entry` sets the task. Reading the stack is slow, so the site is left out unless it is wanted. */
  of(task: () => void, ms: number, entry: Entry, wantsSite: boolean): Origin {
    if (TIMER_OF in task) return { setter: 'shared', ms, site: String(task[TIMER_OF]) };
    // An override may wrap every task in the same text.
    const setter = entry === this.#plain ? this.#setterOf(task) : setterAt(callSite(entry));
    return { setter, ms, site: wantsSite && setter === 'user' ? callSite(entry) : undefined };
  }

  #setterOf(task: () => void): Setter {
    const text = Function.prototype.toString.call(task);
    if (text.includes('[native code]') || this.#usersTasks.has(text)) return 'user';
    const setter = ourSetters.get(text) ?? setterAt(callSite(this.#plain));
    if (setter === 'user') this.#usersTasks.add(text);
    else ourSetters.set(text, setter);
    return setter;
  }
}
