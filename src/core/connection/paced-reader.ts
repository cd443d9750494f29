import type { Decoder } from '../../framing/codec.js';
import type { Inbox, Reader } from './inbox.js';

/** Where a paced reader's results go. `next` may throw. */
export interface ResultSink<Result> {
  /** No other reader may take a turn during the work on a message. */
  readonly keepsTurn?: boolean;
  next(result: Result): void;
  /** Between two frames. */
  caughtUp?(): void;
  complete(): void;
  error(error: unknown): void;
}

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}

/** Works on one message at a time, and takes no other until that work is done. */
export class PacedReader<Message, Result> implements Reader<Message> {
  readonly decoder: Decoder<Message> | undefined;
  ready = true;
  readonly #inbox: Pick<Inbox, 'detach' | 'pump'>;
  readonly #work: (message: Message) => Result | PromiseLike<Result>;
  readonly #sink: ResultSink<Result>;

  constructor(
    inbox: Pick<Inbox, 'detach' | 'pump'>,
    decoder: Decoder<Message> | undefined,
    work: (message: Message) => Result | PromiseLike<Result>,
    sink: ResultSink<Result>,
  ) {
    this.#inbox = inbox;
    this.decoder = decoder;
    this.#work = work;
    this.#sink = sink;
  }

  /** The work on a message may read what follows it, such as the body behind a header. */
  get lends(): boolean {
    return !this.ready && !this.#sink.keepsTurn;
  }

  next(message: Message): void {
    this.ready = false;
    try {
      const result = this.#work(message);
      if (isThenable(result)) void this.#await(result);
      else this.#done(result);
    } catch (error) {
      this.error(error);
    }
  }

  skipped(): void {
    this.#sink.caughtUp?.();
  }

  complete(): void {
    this.#sink.complete();
  }

  error(error: unknown): void {
    this.#inbox.detach(this);
    this.#sink.error(error);
  }

  async #await(result: PromiseLike<Result>): Promise<void> {
    try {
      this.#done(await result);
    } catch (error) {
      this.error(error);
    }
    this.#inbox.pump();
  }

  #done(result: Result): void {
    this.#sink.next(result);
    this.ready = true;
    this.#sink.caughtUp?.();
  }
}
