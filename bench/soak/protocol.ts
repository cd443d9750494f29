import { createHash } from 'node:crypto';

/** What the soak's server and clients agree on. A request is a line: `<verb> <token>`. */
export const REFUSAL = Buffer.from(`busy ${'-'.repeat(2000)}\n`);

/** Clients that reset come from here, so that the server can leave them out of its count of refusals. */
export const RESETTERS = '127.0.0.3';

/** The server's idle timeout, in milliseconds. */
export const IDLE = 3000;

/** The size of the answer to `big`, in bytes. */
export const BIG = 512 * 1024;

/** An answer that only this token has, so that a lost or misplaced byte shows. */
export function answerTo(token: string, size = 32): Buffer {
  return Buffer.alloc(size, digestOf(token));
}

/** Stands for a body in the answer to `count`, so that a lost, repeated or misplaced byte of an upload shows. */
export const digestOf = (body: Buffer | string): string => createHash('md5').update(body).digest('hex');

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

/** What the server says of itself. */
export interface Health {
  readonly descriptors: number;
  readonly heap: number;
  readonly open: number;
  /** Handlers at work whose socket has closed. */
  readonly working: number;
  readonly accepted: number;
  readonly faults: number;
  /** Replies that the handler made, and refusals sent to clients that stay to read them. */
  readonly answers: number;
  readonly refusals: number;
  readonly endings: Readonly<Record<string, number>>;
  readonly refused: Readonly<Record<string, number>>;
}

export type Order =
  | 'health'
  | 'suspend'
  | 'pause'
  | 'resume'
  | 'reopen'
  | 'squeeze'
  | 'relax'
  | 'control'
  | 'receipts'
  | 'last receipts';
