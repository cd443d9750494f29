import type { Observable, Observer } from 'rxjs';
import { isObservable, takeWhile } from '../../base/rxjs.js';
import type { Chunk } from '../connection/connection.js';
import { events } from '../connection/machine-events.js';
import { InputStream, type Multicast } from '../connection/input-stream.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { isThenable } from '../connection/paced-reader.js';
import { failTeardown, toSafeObservable } from '../engine/safe-observable.js';
import { OptionError } from '../../base/errors.js';
import { pull } from './pull-reply.js';

/** Writes what a handler returned, and starts the lingering close at its end. */
export function sendReply(runner: ConnectionRunner, returned: unknown): void {
  if (returned === undefined) return;
  runner.work.keepsInput = false;
  if (!isThenable(returned)) {
    writeReply(runner, returned);
    return;
  }
  void awaitReply(runner, returned);
}

async function awaitReply(runner: ConnectionRunner, promised: PromiseLike<unknown>): Promise<void> {
  runner.work.begin();
  try {
    writeReply(runner, (await promised) ?? '');
  } catch (error) {
    runner.fail(error);
  }
  runner.work.end();
}

function writeReply(runner: ConnectionRunner, reply: unknown): void {
  if (typeof reply === 'string' || reply instanceof Uint8Array) {
    // Not users' `close`: a reader that the handler left running may still finish the input of a closed socket.
    runner.finish('close', reply);
    return;
  }
  if (reply instanceof InputStream && reply.multicast.runner === runner) {
    // The connection's own input already stops when its output is behind.
    const writer = new ReplyWriter(runner, reply.multicast as Multicast<Chunk>);
    runner.work.reply = writer;
    writer.source?.add(writer);
  } else if (isAsyncIterable(reply)) {
    // Before Observables, because another connection's input is both, and only pulling it gives backpressure.
    void pull(runner, reply);
  } else if (isObservable(reply)) {
    subscribe(runner, reply);
  } else {
    throw new OptionError(
      'reply',
      reply,
      'return a string, a Uint8Array, an Observable, an AsyncIterable or nothing',
    );
  }
  // The connection may have closed already, and then the reply must stop.
  if (runner.context.cause !== null) runner.inbox.pump();
}

function subscribe(runner: ConnectionRunner, reply: Observable<unknown>): void {
  const isWanted = (): boolean => {
    runner.work.countAnswer();
    return runner.work.spent ? runner.work.mayOweAnswers : runner.context.ending !== 'aborted';
  };
  // A source that emits without a pause can be stopped only from inside.
  const subscription = toSafeObservable(reply, runner)
    .pipe(takeWhile(isWanted))
    .subscribe(new ReplyWriter(runner, undefined));
  if (subscription.closed) return;
  runner.work.reply = {
    worksOn: () => runner.context.cause === 'end' || runner.work.mayOweAnswers,
    stop() {
      try {
        subscription.unsubscribe();
      } catch (thrown) {
        failTeardown(thrown, runner);
      }
    },
  };
}

function isAsyncIterable(value: unknown): value is AsyncIterable<Chunk> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

class ReplyWriter implements Observer<unknown> {
  readonly #runner: ConnectionRunner;
  readonly source: Multicast<Chunk> | undefined;

  constructor(runner: ConnectionRunner, source: Multicast<Chunk> | undefined) {
    this.#runner = runner;
    this.source = source;
  }

  next(chunk: unknown): void {
    try {
      this.#runner.write(chunk as Chunk);
    } catch (error) {
      this.#runner.fail(error);
    }
  }

  error(error: unknown): void {
    this.#runner.fail(error);
    this.#runner.work.replyEnded();
  }

  complete(): void {
    this.#runner.send(events.close);
    this.#runner.work.replyEnded();
  }

  stop(): void {
    this.source?.remove(this);
  }
}
