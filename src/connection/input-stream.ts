import type { Observable, Observer, TeardownLogic } from 'rxjs';
import { claim, Guarded, type Shielded } from '../engine/guarded.js';
import type { Decoder } from '../framing/codec.js';
import { callback } from '../options/checks.js';
import type { Input } from './connection.js';
import type { Reader } from './inbox.js';
import { iterate } from './input-iterator.js';
import type { Link } from './link.js';
import { PacedReader } from './paced-reader.js';

/** The one reader that all the subscribers of a stream share. */
export class Multicast<Message> implements Reader<Message> {
  readonly link: Link;
  readonly decoder: Decoder<Message> | undefined;
  readonly ready = true;
  #observers: readonly Observer<Message>[] = [];

  constructor(link: Link, decoder: Decoder<Message> | undefined) {
    this.link = link;
    this.decoder = decoder;
  }

  add(observer: Observer<Message>): void {
    this.#observers = this.#observers.length === 0 ? [observer] : [...this.#observers, observer];
    if (this.#observers.length === 1) this.link.inbox.attach(this);
  }

  remove(observer: Observer<Message>): void {
    this.#observers = this.#observers.filter((other) => other !== observer);
    if (this.#observers.length === 0) this.link.inbox.detach(this);
  }

  next(message: Message): void {
    for (const observer of this.#observers) observer.next(message);
  }

  complete(): void {
    for (const observer of this.#takeObservers()) observer.complete();
  }

  error(error: unknown): void {
    claim(error, this.link);
    for (const observer of this.#takeObservers()) observer.error(error);
  }

  #takeObservers(): readonly Observer<Message>[] {
    const observers = this.#observers;
    this.#observers = [];
    return observers;
  }
}

/** Shared by all streams, which saves a closure for each connection. */
function subscribeToInput<Message>(this: Observable<Message>, observer: Shielded<Message>): TeardownLogic {
  const { multicast } = this as InputStream<Message>;
  if (!observer.subscriber.closed) multicast.add(observer);
  return () => multicast.remove(observer);
}

/** `data$`, or what `messages` returns. */
export class InputStream<Message> extends Guarded<Message> implements Input<Message> {
  readonly multicast: Multicast<Message>;

  constructor(link: Link, decoder: Decoder<Message> | undefined) {
    super(subscribeToInput, link);
    this.multicast = new Multicast(link, decoder);
  }

  [Symbol.asyncIterator](): AsyncIterator<Message> {
    return iterate(this.multicast.link, this.multicast.decoder);
  }

  mapAsync<Result>(work: (message: Message) => Result | PromiseLike<Result>): Observable<Result> {
    callback(work, 'work');
    const { link, decoder } = this.multicast;
    return new Guarded<Result>((observer) => {
      const reader = new PacedReader(link.inbox, decoder, work, {
        next: observer.next.bind(observer),
        complete: observer.complete.bind(observer),
        error: (error) => {
          claim(error, link);
          // Work can fail after its subscriber has left. RxJS would drop that error.
          if (observer.subscriber.closed) link.fail(error);
          else observer.error(error);
        },
      });
      link.inbox.attach(reader);
      return () => {
        link.inbox.detach(reader);
      };
    }, link);
  }
}
