import { readSync } from 'node:fs';
import { codeOf } from '../../base/errors.js';
import { errorOf, readBuffer } from './handles.js';

/** The most that is read at once, in bytes. A kernel holds less, but a Unix peer can go on sending. */
const MOST = 64 * 1024 * 1024;

/** What the kernel held for a socket, and what came behind it: the end of input, an error, or nothing yet. */
export interface KernelInput {
  readonly chunks: Buffer[];
  readonly end: 'fin' | Error | undefined;
}

/** Reads past libuv and without waiting, for a socket whose peer has gone. */
export function readRest(fd: number): KernelInput {
  const chunks: Buffer[] = [];
  try {
    for (let total = 0; total < MOST;) {
      const length = readSync(fd, readBuffer, 0, readBuffer.length, null);
      if (length === 0) return { chunks, end: 'fin' };
      chunks.push(Buffer.from(readBuffer.subarray(0, length)));
      total += length;
    }
  } catch (error) {
    const { errno } = error as NodeJS.ErrnoException;
    if (codeOf(error) !== 'EAGAIN') return { chunks, end: errno ? errorOf(errno, 'read') : (error as Error) };
  }
  return { chunks, end: undefined };
}
