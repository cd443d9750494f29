import { Readable } from 'node:stream';
import { isObservable, takeWhile, type Observable, type Observer } from 'rxjs';
import type { Chunk } from '../connection/connection.js';
import { events } from '../connection/events.js';
import { InputStream, type Multicast } from '../connection/input-stream.js';
import type { Link } from '../connection/link.js';
import { isThenable } from '../connection/paced-reader.js';
import { failTeardown } from '../engine/guarded.js';
import { codeOf, OptionError } from '../errors.js';
import { hasMethod } from '../options/checks.js';
import { allowOvertime, atWork } from './overtime.js';

/** Writes what a handler returned, and starts the lingering close at its end. */
export function sendReply(link: Link, returned: unknown): void {
  if (returned === undefined) return;
  if (!isThenable(returned)) {
    writeReply(link, returned);
    return;
  }
  void awaitReply(link, returned);
}

async function awaitReply(link: Link, promised: PromiseLike<unknown>): Promise<void> {
  atWork.count++;
  try {
    writeReply(link, (await promised) ?? '');
  } catch (error) {
    link.fail(error);
  }
  atWork.count--;
}

function writeReply(link: Link, reply: unknown): void {
  if (typeof reply === 'string' || reply instanceof Uint8Array) {
    link.connection.close(reply);
    return;
  }
  if (reply instanceof InputStream && reply.multicast.link === link) {
    // The connection's own input already stops when its output is behind.
    const writer = new ReplyWriter(link, reply.multicast as Multicast<Chunk>);
    link.reply = writer;
    writer.source?.add(writer);
  } else if (isAsyncIterable(reply)) {
    // Before Observables, because another connection's input is both, and only pulling it gives backpressure.
    void pull(link, reply);
  } else if (isObservable(reply)) {
    subscribe(link, reply);
  } else {
    throw new OptionError(
      'reply',
      reply,
      'return a string, a Uint8Array, an Observable, an AsyncIterable or nothing',
    );
  }
  // The connection may have closed already, and then the reply must stop.
  if (link.context.cause !== null) link.inbox.pump();
}

function subscribe(link: Link, reply: Observable<unknown>): void {
  // A source that emits without a pause can be stopped only from inside.
  const wanted = reply.pipe(takeWhile(() => !link.spent && link.context.ending !== 'aborted'));
  const subscription = wanted.subscribe(new ReplyWriter(link, undefined));
  const stop = (): void => {
    try {
      subscription.unsubscribe();
    } catch (thrown) {
      failTeardown(thrown, link);
    }
  };
  link.reply = {
    unsubscribe() {
      // After both FINs it may still be at work on the input.
      if (link.context.cause === 'end') subscription.add(allowOvertime(link, stop));
      else stop();
    },
  };
}

function isAsyncIterable(value: unknown): value is AsyncIterable<Chunk> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

class ReplyWriter implements Observer<unknown> {
  readonly #link: Link;
  readonly source: Multicast<Chunk> | undefined;

  constructor(link: Link, source: Multicast<Chunk> | undefined) {
    this.#link = link;
    this.source = source;
  }

  next(chunk: unknown): void {
    try {
      this.#link.write(chunk as Chunk);
    } catch (error) {
      this.#link.fail(error);
    }
  }

  error(error: unknown): void {
    this.#link.fail(error);
  }

  complete(): void {
    this.#link.send(events.close);
  }

  unsubscribe(): void {
    this.source?.remove(this);
  }
}

/** A web stream's own iterator cannot cancel it behind a pending `next`, which a silent stream never settles. */
function iteratorOf(source: AsyncIterable<Chunk>): AsyncIterator<Chunk> {
  if (!hasMethod(source, 'getReader')) return source[Symbol.asyncIterator]();
  const reader = (source as ReadableStream<Chunk>).getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<Chunk>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

/** Asks for the next chunk only when there is room for it. */
async function pull(link: Link, source: AsyncIterable<Chunk>): Promise<void> {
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
      link.fail(error);
    }
  };
  link.reply = { unsubscribe: () => void stop() };
  atWork.count++;
  try {
    iterator = iteratorOf(source);
    for (;;) {
      const result = await iterator.next();
      if (result.done) stopped = true;
      if (result.done || !link.write(result.value, true) || !(await link.outbox.room())) break;
    }
    link.send(events.close);
  } catch (error) {
    if (link.context.cause === null || codeOf(error) !== 'ERR_STREAM_PREMATURE_CLOSE') link.fail(error);
  }
  await stop();
  atWork.count--;
}
