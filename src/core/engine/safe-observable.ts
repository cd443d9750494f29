import type { Observer, OperatorFunction, Subscriber, Subscription, TeardownLogic } from 'rxjs';
import { config, Observable } from '../../base/rxjs.js';
import { callSafely, type FaultSink } from '../../base/call-safely.js';
import type { Transition } from './transition-cache.js';
import type { WatchedRunner } from './machine-runner.js';
import {
  foreignConsumerOf,
  forgettingFinished,
  isSubscription,
  takeUncaught,
  teardownErrors,
  type Consumer,
} from './rxjs-copies.js';

type Source<T> = (this: Observable<T>, observer: SafeObserver<T>) => TeardownLogic;

/**
 * An Observable whose subscribers cannot end the process. RxJS rethrows on a timer whatever a subscriber throws, and
 * any error for which it has no callback. Here both go to a sink, also at the end of a `pipe`.
 */
export class SafeObservable<T> extends Observable<T> {
  readonly #produce: Source<T>;
  readonly #sink: FaultSink;

  constructor(produce: Source<T>, sink: FaultSink) {
    super(SafeObservable.#subscribe);
    this.#produce = produce;
    this.#sink = sink;
  }

  /** Shared by all streams, which saves a closure for each connection. */
  static #subscribe<T>(this: Observable<T>, subscriber: Subscriber<T>): TeardownLogic {
    return this instanceof SafeObservable
      ? this.#produce(new SafeObserver(subscriber, this.#sink))
      : undefined;
  }

  override pipe(...operators: OperatorFunction<never, unknown>[]): Observable<never> {
    const piped = operators.reduce<Observable<never>>(
      (source, next) => next(source) as Observable<never>,
      this as never,
    );
    return toSafeObservable(piped, this.#sink);
  }

  override subscribe(
    first?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    if (isSubscription(first)) {
      // An operator is subscribing, and passes errors down its own chain.
      guardForeignConsumer(first, this.#sink);
      return super.subscribe(first as Partial<Observer<T>>);
    }
    const callbacks = typeof first === 'function' || !first ? { next: first, error, complete } : first;
    return super.subscribe(safeCallbacks(callbacks, this.#sink));
  }
}

/** Any Observable, of any copy of RxJS, as a `SafeObservable` one. */
export function toSafeObservable<T>(source: Observable<T>, sink: FaultSink): Observable<T> {
  return new SafeObservable(({ subscriber }) => source.subscribe(forgettingFinished(subscriber)), sink);
}

type Callbacks = Partial<Record<keyof Observer<unknown>, ((value: never) => unknown) | null | undefined>>;

function safeCallbacks(callbacks: Callbacks, sink: FaultSink): Observer<unknown> {
  return {
    next: (value) => callSafely(() => callbacks.next?.(value as never), sink),
    error: (thrown) =>
      callbacks.error ? callSafely(() => callbacks.error?.(thrown as never), sink) : sink.fail(thrown),
    complete: () => callSafely(() => callbacks.complete?.(undefined as never), sink),
  };
}

const consumers = new WeakMap<Consumer, { sink: FaultSink | undefined }>();

/**
 * `from` returns a `SafeObservable` as it is, but another copy's `from` wraps it, and then `subscribe` is that copy's. Its
 * callbacks are guarded here, unless they serve several sinks, of which none can be blamed.
 */
function guardForeignConsumer(subscriber: Subscription, sink: FaultSink): void {
  const consumer = foreignConsumerOf(subscriber);
  if (!consumer) return;
  const known = consumers.get(consumer);
  if (known) {
    if (known.sink !== sink) known.sink = undefined;
    return;
  }
  const route: { sink: FaultSink | undefined } = { sink };
  consumers.set(consumer, route);
  consumer.partialObserver = safeCallbacks(consumer.partialObserver, {
    fail(error) {
      if (!route.sink) throw error;
      route.sink.fail(error);
    },
  });
}

/** RxJS runs a subscriber's teardowns, such as `finalize`, inside a notification, and throws what they throw at us. */
export class SafeObserver<T> implements Observer<T> {
  readonly subscriber: Subscriber<T>;
  readonly #sink: FaultSink;

  constructor(subscriber: Subscriber<T>, sink: FaultSink) {
    this.subscriber = subscriber;
    this.#sink = sink;
  }

  next(value: T): void {
    this.#notify('next', value);
  }

  error(error: unknown): void {
    this.#notify('error', error);
  }

  complete(): void {
    this.#notify('complete', undefined);
  }

  #notify(kind: keyof Observer<T>, value: unknown): void {
    try {
      this.subscriber[kind](value as T);
    } catch (thrown) {
      failTeardown(thrown, this.#sink);
    }
  }
}

/** Reports what teardowns threw, without RxJS's wrapper. */
export function failTeardown(thrown: unknown, sink: FaultSink): void {
  for (const error of teardownErrors(thrown)) sink.fail(error);
}

const sinks = new WeakMap<object, FaultSink>();
let hook: typeof config.onUnhandledError;

function takerOf(error: unknown): (() => void) | undefined {
  const owner = error instanceof Object ? sinks.get(error) : undefined;
  return owner && (() => owner.fail(error));
}

/**
 * Claims an error of ours that is about to enter RxJS. Behind `merge` or a Subject it is out of reach of `SafeObservable`,
 * so RxJS's process-wide hook takes it. Every other error goes where it went before.
 */
export function claimError(error: unknown, sink: FaultSink): void {
  if (!(error instanceof Object)) return;
  sinks.set(error, sink);
  if (hook && config.onUnhandledError === hook) return;
  if (!hook) takeUncaught(takerOf);
  const previous = config.onUnhandledError;
  config.onUnhandledError = hook = (unhandled: unknown) => {
    const take = takerOf(unhandled);
    if (take) take();
    else if (previous) previous(unhandled);
    else throw unhandled;
  };
}

/** A machine's later transitions. It completes in a final state. */
export function transitionsOf<State extends string>(
  runner: WatchedRunner,
  sink: FaultSink,
): Observable<Transition<State>> {
  return new SafeObservable((observer) => {
    if (runner.current.snapshot.status === 'done') observer.complete();
    return runner.watch((transition) => {
      observer.next(transition.summary as Transition<State>);
      if (transition.to.snapshot.status === 'done') observer.complete();
    });
  }, sink);
}

/** A machine's state now, then each change. It completes in a final state. */
export function statesOf<State extends string>(runner: WatchedRunner, sink: FaultSink): Observable<State> {
  return new SafeObservable((observer) => {
    const { state, snapshot } = runner.current;
    const stop = runner.watch(({ summary, to }) => {
      if (summary.from !== summary.to) observer.next(summary.to as State);
      if (to.snapshot.status === 'done') observer.complete();
    });
    observer.next(state as State);
    if (snapshot.status === 'done') observer.complete();
    return stop;
  }, sink);
}
