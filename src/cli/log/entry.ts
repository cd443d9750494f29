import { escapeAll } from '../../base/escape.js';

/** From the least severe to the most. */
export const LEVELS = ['info', 'warn', 'error'] as const;
export type Level = (typeof LEVELS)[number];

/** One line of the log. The names of its fields and events are read by programs: never change one. */
export interface LogEntry {
  readonly level: Level;
  readonly event: string;
  readonly service?: string | undefined;
  /** The process id of the worker that it concerns. */
  readonly worker?: number | undefined;
  /** Such as `192.0.2.7:50000`. Behind a trusted proxy, it is the real client. */
  readonly peer?: string | undefined;
  /** One word, such as `full`, `idle-timeout` or an error's code. */
  readonly cause?: string | undefined;
  readonly message?: string | undefined;
  readonly stack?: string | undefined;
  readonly [detail: string]: string | number | undefined;
}

/** The most characters of a field. A peer may choose what an error says. */
const LONGEST = { stack: 4000, other: 1000 };

const BARE_WORD = /^[\w.:/@[\]+-]+$/;

export function shortened(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most)}… (${text.length - most} more)` : text;
}

/** JSON that also escapes what a terminal would obey, or an editor would take for the end of a line. */
function quoted(value: unknown): string {
  return escapeAll(JSON.stringify(value), /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu);
}

/** The fields that have a value, with the long ones last. */
function detailsOf(entry: LogEntry): [string, string | number][] {
  const { service, worker, peer, cause, message, stack, ...rest } = entry;
  return Object.entries({ service, worker, peer, cause, ...rest, message, stack })
    .filter((field): field is [string, string | number] => field[1] !== undefined)
    .filter(([key]) => key !== 'level' && key !== 'event')
    .map(([key, value]) => [
      key,
      typeof value === 'string' ? shortened(value, key === 'stack' ? LONGEST.stack : LONGEST.other) : value,
    ]);
}

/** Such as `2030-01-02T03:04:05.678Z warn refused service=echo peer=192.0.2.7:50000 cause=full`. */
export function asTextLine(entry: LogEntry, time: Date): string {
  const details = detailsOf(entry).map(
    ([key, value]) => `${key}=${BARE_WORD.test(String(value)) ? value : quoted(value)}`,
  );
  return [time.toISOString(), entry.level, entry.event, ...details].join(' ');
}

export function asJsonLine(entry: LogEntry, time: Date): string {
  return quoted({ time, level: entry.level, event: entry.event, ...Object.fromEntries(detailsOf(entry)) });
}
