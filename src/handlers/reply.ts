import { isObservable, takeWhile, type Observable, type Observer } from 'rxjs';
import type { Chunk } from '../connection/connection.js';
import { events } from '../connection/events.js';
import { InputStream, type Multicast } from '../connection/input-stream.js';
import type { Link } from '../connection/link.js';
import { isThenable } from '../connection/paced-reader.js';
import { failTeardown, guard } from '../engine/guarded.js';
import { OptionError } from '../errors.js';
import { pull } from './pulled-reply.js';

/** Writes what a handler returned, and starts the lingering close at its end. */
export function sendReply(link: Link, returned: unknown): void {
  if (returned === undefined) return;
  link.work.keepsInput = false;
  if (!isThenable(returned)) {
    writeReply(link, returned);
    return;
  }
  void awaitReply(link, returned);
}

async function awaitReply(link: Link, promised: PromiseLike<unknown>): Promise<void> {
  link.work.begin();
  try {
    writeReply(link, (await promised) ?? '');
  } catch (error) {
    link.fail(error);
  }
  link.work.end();
}

function writeReply(link: Link, reply: unknown): void {
  if (typeof reply === 'string' || reply instanceof Uint8Array) {
    link.connection.close(reply);
    return;
  }
  if (reply instanceof InputStream && reply.multicast.link === link) {
    // The connection's own input already stops when its output is behind.
    const writer = new ReplyWriter(link, reply.multicast as Multicast<Chunk>);
    link.work.reply = writer;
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
  const isWanted = (): boolean => {
    link.work.countAnswer();
    return link.work.spent ? link.work.mayOweAnswers : link.context.ending !== 'aborted';
  };
  // A source that emits without a pause can be stopped only from inside.
  const subscription = guard(reply, link)
    .pipe(takeWhile(isWanted))
    .subscribe(new ReplyWriter(link, undefined));
  if (subscription.closed) return;
  link.work.reply = {
    worksOn: () => link.context.cause === 'end' || link.work.mayOweAnswers,
    stop() {
      try {
        subscription.unsubscribe();
      } catch (thrown) {
        failTeardown(thrown, link);
      }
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
    this.#link.work.replyEnded();
  }

  complete(): void {
    this.#link.send(events.close);
    this.#link.work.replyEnded();
  }

  stop(): void {
    this.source?.remove(this);
  }
}
