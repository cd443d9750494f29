/** What the soak's server and clients agree on. A request is a line, `<verb> <token> [body]`, and so is its answer. */
export const REFUSAL = `busy ${'-'.repeat(2000)}\n`;

/** Clients that reset come from here, so that the server can leave them out of its count of refusals. */
export const RESETTERS = '127.0.0.3';

/** The server's idle timeout, in milliseconds. */
export const IDLE = 3000;

/** 512 KiB in which no stretch repeats, so that a lost, repeated or misplaced byte shows. */
const TEXT = Array.from({ length: 65_536 }, (_, word) => String(word).padStart(8, '.')).join('');

export const UPLOAD = TEXT.slice(0, 256 * 1024);

/** `ask` is answered at once, `big` at length, and `check` with whether its body was the token or `UPLOAD`. */
export type Verb = 'ask' | 'big' | 'check';

/** An answer that only this token has. It lacks the line's end. */
export const answerTo = (verb: Verb, token: string): string =>
  `${token} ${verb === 'big' ? TEXT : 'is heard, and this is the last word'}`;

/** Milliseconds on a clock that all processes share. */
export const now = (): number => Number(process.hrtime.bigint()) / 1e6;

/** When a client dialled, and when it saw that it had connected: `Infinity` if it never did. */
export interface Attempt {
  readonly startedAt: number;
  readonly connectedAt: number;
}

/** The result of a `close()`, and when the port was open again. */
export interface Drain {
  readonly finished: number;
  readonly cut: number;
  /** The call, or the last accept after it. */
  readonly closedAt: number;
  readonly reopenedAt: number;
}

export interface Counts {
  faults: number;
  /** Replies that the handler made, and refusals sent to clients that stay to read them. */
  answers: number;
  refusals: number;
  /** Microseconds, of the server and its workers. */
  cpu: number;
}

/** What one thread or process holds. */
export interface Footprint {
  /** Tells a worker from its successor. */
  readonly id: string;
  readonly descriptors: number;
  /** In bytes, with Buffers and without machine code. */
  readonly heap: number;
}

/** What the server says of itself. */
export interface Health extends Readonly<Counts> {
  readonly main: Footprint;
  readonly workers: readonly Footprint[];
  readonly open: number;
  readonly accepted: number;
}

export type Order =
  | 'busy'
  | 'receipts'
  | 'health'
  | 'suspend'
  | 'pause'
  | 'resume'
  | 'reopen'
  | 'squeeze'
  | 'relax'
  | 'control';
