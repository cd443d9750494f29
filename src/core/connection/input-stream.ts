import type { Observable, Observer, TeardownLogic } from 'rxjs';
import { claimError, SafeObservable, type SafeObserver } from '../engine/safe-observable.js';
import type { Decoder } from '../../framing/codec.js';
import { callback } from '../../base/option-checks.js';
import type { Input } from './connection.js';
import type { Reader } from './inbox.js';
import { iterate } from './input-iterator.js';
import type { ConnectionRunner } from './connection-runner.js';
import { PacedReader } from './paced-reader.js';

/** The one reader that all the subscribers of a stream share. */
export class Multicast<Message> implements Reader<Message> {
  readonly runner: ConnectionRunner;
  readonly decoder: Decoder<Message> | undefined;
  readonly ready = true;
  #observers: readonly Observer<Message>[] = [];

  constructor(runner: ConnectionRunner, decoder: Decoder<Message> | undefined) {
    this.runner = runner;
    this.decoder = decoder;
  }

  add(observer: Observer<Message>): void {
    this.#observers = this.#observers.length === 0 ? [observer] : [...this.#observers, observer];
    if (this.#observers.length === 1) this.runner.inbox.attach(this);
  }

  remove(observer: Observer<Message>): void {
    this.#observers = this.#observers.filter((other) => other !== observer);
    if (this.#observers.length === 0) this.runner.inbox.detach(this);
  }

  next(message: Message): void {
    for (const observer of this.#observers) observer.next(message);
  }

  complete(): void {
    for (const observer of this.#takeObservers()) observer.complete();
  }

  error(error: unknown): void {
    claimError(error, this.runner);
    for (const observer of this.#takeObservers()) observer.error(error);
  }

  #takeObservers(): readonly Observer<Message>[] {
    const observers = this.#observers;
    this.#observers = [];
    return observers;
  }
}

/** Shared by all streams, which saves a closure for each connection. */
function subscribeToInput<Message>(
  this: Observable<Message>,
  observer: SafeObserver<Message>,
): TeardownLogic {
  const { multicast } = this as unknown as Pick<InputStream<Message>, 'multicast'>;
  if (!observer.subscriber.closed) multicast.add(observer);
  return () => multicast.remove(observer);
}

/** `data$`, or what `messages` returns. */
export class InputStream<Message> extends SafeObservable<Message> implements Input<Message> {
  readonly multicast: Multicast<Message>;

  constructor(runner: ConnectionRunner, decoder: Decoder<Message> | undefined) {
    super(subscribeToInput, runner);
    this.multicast = new Multicast(runner, decoder);
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    return iterate(this.multicast.runner, this.multicast.decoder);
  }

  mapAsync<Result>(work: (message: Message) => Result | PromiseLike<Result>): Observable<Result> {
    callback(work, 'work');
    const { runner, decoder } = this.multicast;
    return new SafeObservable<Result>((observer) => {
      const reader = new PacedReader(runner.inbox, decoder, work, {
        // This is a stream, and two streams never read at once.
        keepsTurn: true,
        next: (result) => {
          runner.inbox.handsOn = true;
          observer.next(result);
          runner.inbox.handsOn = false;
        },
        complete: observer.complete.bind(observer),
        error: (error) => {
          claimError(error, runner);
          // Work can fail after its subscriber has left. RxJS would drop that error.
          if (observer.subscriber.closed) runner.fail(error);
          else observer.error(error);
        },
      });
      runner.inbox.attach(reader);
      return () => {
        runner.inbox.detach(reader);
      };
    }, runner);
  }
}
