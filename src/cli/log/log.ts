import type { Writable } from 'node:stream';
import { asLogText } from '../../core/connection/fault-log.js';
import { asJsonLine, asTextLine, LEVELS, shortened, type Level, type LogEntry } from './entry.js';
import { Repeats } from './repeat-limiter.js';

export const FORMATS = ['plain', 'text', 'json'] as const;

export interface LogOptions {
  /** Default `plain`. */
  readonly format?: (typeof FORMATS)[number] | undefined;
  /** The least severe entry that gets a line with a time. Default `info`. */
  readonly level?: Level | undefined;
}

/** The most bytes that may wait for a slow reader. Lines past it are dropped, and counted. */
const MOST_UNREAD = 1024 * 1024;
/** The most characters of an error that a peer may have caused, in the plain format. */
const LONGEST_FAULT = 8000;

/**
 * All that `serve` prints. In the plain format, the steps of a start, a reload and a drain are bare lines that scripts
 * wait for, and complaints go to standard error. In the others, everything is an entry on standard output.
 */
export class Log {
  options: LogOptions;
  readonly #out: Writable;
  readonly #err: Writable;
  readonly #repeats = new Repeats((entry) => this.record(entry));
  /** Their entries are summed up already. */
  readonly #plainFaults = new Repeats(() => undefined);
  #dropped = 0;

  constructor(options: LogOptions, out: Writable = process.stdout, err: Writable = process.stderr) {
    this.options = options;
    this.#out = out;
    this.#err = err;
  }

  /** A step that the plain format gives as `line`, or leaves out. */
  say(line: string | undefined, entry: Partial<LogEntry> & Pick<LogEntry, 'event'>): void {
    if (!this.#plain) this.record({ level: 'info', ...entry });
    else if (line !== undefined) this.#write(this.#out, asLogText(line));
  }

  /** Trouble that the plain format gives as `text`, on standard error. */
  complain(text: string, entry: LogEntry): void {
    if (this.#plain) this.#write(this.#err, `lastword: ${asLogText(text)}`);
    else this.record({ message: text, ...entry });
  }

  /** What peers or dying workers can cause again and again. `count` is how many events the entry stands for. */
  repeatable(entry: LogEntry, count = 1): void {
    if (this.#wants(entry) && this.#repeats.admits(entry, count)) this.record(entry);
  }

  /** The plain format gives the first few faults of a kind on standard error as well. */
  alsoPlain(entry: LogEntry, text: () => string): void {
    if (this.#plain && this.#plainFaults.admits(entry))
      this.complain(shortened(text(), LONGEST_FAULT), entry);
  }

  /** Writes a line with the time, in any format. */
  record(entry: LogEntry): void {
    if (this.#wants(entry)) this.#write(this.#out, this.#lineOf(entry));
  }

  /** Writes the summaries that are not due yet. */
  flush(): void {
    this.#repeats.flush();
  }

  get #plain(): boolean {
    return (this.options.format ?? 'plain') === 'plain';
  }

  #wants({ level }: LogEntry): boolean {
    return LEVELS.indexOf(level) >= LEVELS.indexOf(this.options.level ?? 'info');
  }

  #lineOf(entry: LogEntry): string {
    return (this.options.format === 'json' ? asJsonLine : asTextLine)(entry, new Date());
  }

  #write(stream: Writable, line: string): void {
    if (stream.writableLength <= MOST_UNREAD) stream.write(`${line}\n`);
    else if (this.#dropped++ === 0) stream.once('drain', () => this.#tellDropped());
  }

  #tellDropped(): void {
    const lines = this.#dropped;
    this.#dropped = 0;
    this.record({ level: 'error', event: 'log.dropped', lines, message: 'The log was not read in time.' });
  }
}
