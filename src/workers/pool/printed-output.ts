/** What becomes of standard output and standard error when their reader is slow, or has gone. */
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Worker } from 'node:worker_threads';

const outputs = (): NodeJS.WriteStream[] => [process.stdout, process.stderr];

/** A reader that has gone must not end this process. Beside any thread, even `console.log` would throw its EPIPE. */
export function outliveReader(): void {
  for (const stream of outputs()) stream.on('error', () => undefined);
}

const ofThreads = new WeakSet<Readable>();

function discard(source: Readable): void {
  if (ofThreads.has(source)) source.resume();
}

/** Once the reader has gone, Node stops taking what a thread prints, and it would pile up there. */
export function discardIfUnread({ stdout, stderr }: Worker): void {
  ofThreads.add(stdout).add(stderr);
  for (const stream of outputs()) stream.off('unpipe', discard).on('unpipe', discard);
}

/**
 * Resolves when all that was printed has left this process or thread, or its reader has gone. `process.exit` drops what
 * still waits for a pipe. The caller limits the wait.
 */
export async function flushOutput(): Promise<void> {
  for (const stream of outputs()) {
    while (stream.writableLength > 0) {
      const error = await new Promise((written) => stream.write('', written));
      if (error) break;
      // What a thread has printed follows once there is room.
      await nextTurn();
    }
  }
}
