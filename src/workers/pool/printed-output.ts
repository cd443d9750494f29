/** What becomes of standard output and standard error when their reader is slow, or has gone. */
import type { Readable, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Worker } from 'node:worker_threads';

const outputs = (): Writable[] => [process.stdout, process.stderr];

const ignore = (): void => undefined;

/** A reader that has gone must not end this process. Beside any thread, even `console.log` would throw its EPIPE. */
export function outliveReader(): void {
  for (const stream of outputs()) stream.on('error', () => undefined);
}

/** The threads' streams that wait for room in each output. One listener serves them all, or Node would warn of a leak. */
const paused = new WeakMap<Writable, Set<Readable>>();

function resumeAll(this: Writable): void {
  const sources = paused.get(this);
  paused.delete(this);
  this.off('drain', resumeAll).off('close', resumeAll);
  sources?.forEach((source) => source.resume());
}

function pauseUntilRoom(source: Readable, output: Writable): void {
  // A standard stream emits `close` after each failure, and stays open. A replaced `write` may give no other sign.
  if (!paused.has(output)) paused.set(output.on('drain', resumeAll).on('close', resumeAll), new Set());
  paused.get(output)?.add(source.pause());
}

/** Other runtimes may give a thread no streams. */
function relay(source: Readable | null, output: Writable): void {
  if (!source) return;
  const written = (error: Error | null | undefined): void => {
    // Only the event that follows: the program must still hear of its own writes that fail.
    if (error) output.off('error', ignore).once('error', ignore);
    // No `drain` follows a failure.
    if (error || !output.writableNeedDrain) resumeAll.call(output);
  };
  source.unpipe(output);
  source.on('data', (chunk) => {
    // A program may have replaced `write`, and may never call back. So, as for `pipe`, only `false` means full.
    if ((output.write(chunk, written) as unknown) === false) pauseUntilRoom(source, output);
  });
  source.resume();
}

/**
 * Passes on what a thread prints, in place of Node's `pipe`. At the first write that fails, that would throw, and take
 * nothing more from the thread, even once the disk has room or the reader is back.
 */
export function relayOutput({ stdout, stderr }: Worker): void {
  relay(stdout, process.stdout);
  relay(stderr, process.stderr);
}

/** Resolves, behind what the stream holds now, to whether it could be written. */
function flush(stream: Writable): Promise<boolean> {
  return new Promise((resolve) => stream.write('', (error) => resolve(!error)));
}

/**
 * Resolves when all that was printed has left this process, or its reader has gone. `process.exit` drops what still
 * waits for a pipe. The caller limits the wait.
 */
export async function flushOutput(): Promise<void> {
  for (const stream of outputs()) {
    // What a thread has printed follows once there is room.
    while (stream.writableLength > 0 && (await flush(stream))) await nextTurn();
  }
}

/** Does not wait for what is printed later. Each write of a thread takes a while, so its streams may never be empty. */
export async function flushOutputSoFar(): Promise<void> {
  const waiting = outputs().filter((stream) => stream.writableLength > 0);
  await Promise.all(waiting.map(flush));
}
