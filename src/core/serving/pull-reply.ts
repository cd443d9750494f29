import { Readable } from 'node:stream';
import type { Chunk } from '../connection/connection.js';
import { events } from '../connection/machine-events.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { codeOf } from '../../base/errors.js';
import { hasMethod } from '../../base/option-checks.js';

/**
 * Once the peer has gone, a reply is still pulled for the sake of the input, and its chunks are dropped. These bound
 * how many between two reads: many in a loop that has messages left, and a few otherwise, as for a greeting.
 */
const MANY_CHUNKS = 65_536;
const FEW_CHUNKS = 8;
/** The event loop gets a turn after so many dropped chunks. */
const CHUNKS_AT_A_STRETCH = 64;

/** A web stream's own iterator cannot cancel it behind a pending `next`, which a silent stream never settles. */
function iteratorOf(source: AsyncIterable<Chunk>): AsyncIterator<Chunk> {
  if (!hasMethod(source, 'getReader')) return source[Symbol.asyncIterator]();
  const reader = (source as ReadableStream<Chunk>).getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<Chunk>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

/** Whether a reply whose peer has gone may yet take input, or learn that it is complete. */
function mayRead({ inbox, context }: ConnectionRunner, source: object): boolean {
  if (inbox.loops > 0) return inbox.length > 0 || context.peerFin;
  const isGenerator = Symbol.toStringTag in source && source[Symbol.toStringTag] === 'AsyncGenerator';
  return isGenerator && inbox.length > 0;
}

/** Writes an async iterable, and asks for the next chunk only when there is room for it. */
export async function pull(runner: ConnectionRunner, source: AsyncIterable<Chunk>): Promise<void> {
  const { inbox, outbox, clock } = runner;
  let iterator: AsyncIterator<Chunk> | undefined;
  let stopped = false;
  const stop = async (): Promise<void> => {
    if (stopped) return;
    stopped = true;
    try {
      // A Node stream's `return` waits behind a pending `next`, which a silent stream never settles.
      if (source instanceof Readable) source.destroy();
      await iterator?.return?.();
    } catch (error) {
      runner.fail(error);
    }
  };

  const isStoppedStream = (): boolean => stopped && source instanceof Readable;

  let dropped = 0;
  let readUpTo = 0;
  const goesOnUnheard = async (): Promise<boolean> => {
    if (inbox.consumed !== readUpTo) dropped = 0;
    readUpTo = inbox.consumed;
    if (++dropped % CHUNKS_AT_A_STRETCH === 0) await new Promise<void>((resolve) => clock.defer(resolve));
    const most = inbox.loops > 0 && inbox.length > 0 ? MANY_CHUNKS : FEW_CHUNKS;
    if (stopped || !runner.work.outlivesOutput) return false;
    return runner.work.mayOweAnswers || (dropped <= most && mayRead(runner, source));
  };

  runner.work.reply = {
    stop: () => void stop(),
    worksOn: () => runner.work.mayOweAnswers || mayRead(runner, source),
  };
  runner.work.begin();
  try {
    iterator = iteratorOf(source);
    for (;;) {
      const result = await iterator.next();
      if (result.done) stopped = true;
      if (result.done) break;
      runner.work.countAnswer();
      if (!(runner.write(result.value, true) && (await outbox.room())) && !(await goesOnUnheard())) break;
    }
    runner.send(events.close);
  } catch (error) {
    // A stream that was destroyed for the close says so in one of two ways.
    const code = codeOf(error);
    const isEcho = code === 'ERR_STREAM_PREMATURE_CLOSE' || (code === 'ABORT_ERR' && isStoppedStream());
    if (runner.context.cause === null || !isEcho) runner.fail(error);
  }
  await stop();
  runner.work.replyEnded();
  runner.work.end();
}
