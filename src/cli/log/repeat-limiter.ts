import { systemClock, type Clock } from '../../base/clock.js';
import type { LogEntry } from './entry.js';

/** How many entries of a kind get a line each. */
const IN_FULL = 5;
/** The wait for a summary doubles from the first to the last, in milliseconds. A kind that stays quiet is forgotten. */
const FIRST_WAIT = 1000;
const LAST_WAIT = 60_000;
/** How many kinds of one service and event are told apart. Any further ones count as one. */
const MOST_KINDS = 16;

interface Kind {
  seen: number;
  /** How many no line has told of yet, and the latest of them. */
  held: number;
  latest: LogEntry;
}

/** An error's place in the code tells it from others. Its message does not, because a peer may choose that. */
function kindOf({ service, event, cause, ending, stack }: LogEntry): string {
  const place = stack && /^ +at .{0,200}/m.exec(stack)?.[0];
  return [service, event, cause?.slice(0, 64), ending, place].join('\n');
}

/** Lets the first few entries of each kind through, and sums up the rest, ever less often. */
export class Repeats {
  readonly #kinds = new Map<string, Kind>();
  readonly #summarise: (entry: LogEntry) => void;
  readonly #clock: Clock;

  constructor(summarise: (entry: LogEntry) => void, clock = systemClock) {
    this.#clock = clock;
    this.#summarise = summarise;
  }

  /** Whether an entry that stands for `count` events gets a line now. If not, a summary will count it. */
  admits(entry: LogEntry, count = 1): boolean {
    const key = this.#keyOf(entry);
    let kind = this.#kinds.get(key);
    if (!kind) {
      this.#kinds.set(key, (kind = { seen: 0, held: 0, latest: entry }));
      this.#wait(key, kind, FIRST_WAIT);
    }
    if (count === 1 && ++kind.seen <= IN_FULL) return true;
    kind.held += count;
    kind.latest = entry;
    return false;
  }

  /** Sums up now what is held. */
  flush(): void {
    for (const kind of this.#kinds.values()) this.#release(kind);
  }

  #keyOf(entry: LogEntry): string {
    const key = kindOf(entry);
    if (this.#kinds.has(key)) return key;
    const family = [entry.service, entry.event, ''].join('\n');
    const related = [...this.#kinds.keys()].filter((known) => known.startsWith(family));
    return related.length < MOST_KINDS ? key : family;
  }

  #wait(key: string, kind: Kind, ms: number): void {
    this.#clock.setTimeout(() => {
      if (ms === LAST_WAIT && kind.held === 0) this.#kinds.delete(key);
      else this.#wait(key, kind, Math.min(ms * 2, LAST_WAIT));
      this.#release(kind);
    }, ms);
  }

  #release(kind: Kind): void {
    if (kind.held > 0) this.#summarise({ ...kind.latest, stack: undefined, repeats: kind.held });
    kind.held = 0;
  }
}
