import {
  config,
  Observable,
  Subscription,
  UnsubscriptionError,
  type Observer,
  type OperatorFunction,
  type Subscriber,
  type TeardownLogic,
} from 'rxjs';
import type { Transition } from './chart.js';
import type { Watched } from './runner.js';

/** Takes an error that a subscriber threw or did not handle. */
export interface FaultSink {
  fail(error: unknown): void;
}

/**
 * An Observable whose subscribers cannot end the process. RxJS rethrows on a timer whatever a subscriber throws, and
 * any error for which it has no callback. Here both go to a sink, also at the end of a `pipe`.
 */
export class Guarded<T> extends Observable<T> {
  readonly #sink: FaultSink;

  constructor(subscribe: (this: Observable<T>, subscriber: Subscriber<T>) => TeardownLogic, sink: FaultSink) {
    super(subscribe);
    this.#sink = sink;
  }

  override pipe(...operators: OperatorFunction<never, unknown>[]): Observable<never> {
    const piped = operators.reduce<Observable<never>>(
      (source, next) => next(source) as Observable<never>,
      this as never,
    );
    return new Guarded((subscriber) => piped.subscribe(subscriber), this.#sink);
  }

  override subscribe(
    first?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    // An operator is subscribing, and passes errors down its own chain.
    if (first instanceof Subscription) return super.subscribe(first as Partial<Observer<T>>);

    const sink = (fault: unknown): void => {
      this.#sink.fail(fault);
    };
    const observer: Partial<Record<keyof Observer<T>, ((value: never) => unknown) | null | undefined>> =
      typeof first === 'function' || !first ? { next: first, error, complete } : first;
    const call = (name: keyof Observer<T>, value?: unknown): void => {
      try {
        const result = observer[name]?.(value as never);
        if (result instanceof Promise) result.catch(sink);
      } catch (thrown) {
        sink(thrown);
      }
    };
    return super.subscribe({
      next: (value) => {
        call('next', value);
      },
      error: (thrown) => {
        if (observer.error) call('error', thrown);
        else sink(thrown);
      },
      complete: () => {
        call('complete');
      },
    });
  }
}

/** RxJS runs a subscriber's teardowns, such as `finalize`, inside a notification, and throws what they throw at us. */
export class Shielded<T> implements Observer<T> {
  readonly #subscriber: Subscriber<T>;
  readonly #sink: FaultSink;

  constructor(subscriber: Subscriber<T>, sink: FaultSink) {
    this.#subscriber = subscriber;
    this.#sink = sink;
  }

  next(value: T): void {
    try {
      this.#subscriber.next(value);
    } catch (thrown) {
      failTeardown(thrown, this.#sink);
    }
  }

  error(error: unknown): void {
    try {
      this.#subscriber.error(error);
    } catch (thrown) {
      failTeardown(thrown, this.#sink);
    }
  }

  complete(): void {
    try {
      this.#subscriber.complete();
    } catch (thrown) {
      failTeardown(thrown, this.#sink);
    }
  }
}

/** Reports what teardowns threw, without RxJS's wrapper. */
export function failTeardown(thrown: unknown, sink: FaultSink): void {
  for (const error of thrown instanceof UnsubscriptionError ? thrown.errors : [thrown]) sink.fail(error);
}

const sinks = new WeakMap<object, FaultSink>();
let hook: typeof config.onUnhandledError;

/**
 * Claims an error of ours that is about to enter RxJS. Behind `merge` or a Subject it is out of reach of `Guarded`,
 * so RxJS's process-wide hook takes it. Every other error goes where it went before.
 */
export function claim(error: unknown, sink: FaultSink): void {
  if (!(error instanceof Object)) return;
  sinks.set(error, sink);
  if (hook && config.onUnhandledError === hook) return;
  const previous = config.onUnhandledError;
  config.onUnhandledError = hook = (unhandled: unknown) => {
    const owner = unhandled instanceof Object ? sinks.get(unhandled) : undefined;
    if (owner) owner.fail(unhandled);
    else if (previous) previous(unhandled);
    else throw unhandled;
  };
}

/** A machine's later transitions. It completes in a final state. */
export function transitionsOf<State extends string>(
  runner: Watched,
  sink: FaultSink,
): Observable<Transition<State>> {
  return new Guarded((subscriber) => {
    const observer = new Shielded(subscriber, sink);
    if (runner.place.snapshot.status === 'done') observer.complete();
    return runner.watch((step) => {
      observer.next(step.transition as Transition<State>);
      if (step.to.snapshot.status === 'done') observer.complete();
    });
  }, sink);
}

/** A machine's state now, then each change. It completes in a final state. */
export function statesOf<State extends string>(runner: Watched, sink: FaultSink): Observable<State> {
  return new Guarded((subscriber) => {
    const observer = new Shielded(subscriber, sink);
    const { state, snapshot } = runner.place;
    const stop = runner.watch(({ transition, to }) => {
      if (transition.from !== transition.to) observer.next(transition.to as State);
      if (to.snapshot.status === 'done') observer.complete();
    });
    observer.next(state as State);
    if (snapshot.status === 'done') observer.complete();
    return stop;
  }, sink);
}
