/** A program may hold a second copy of RxJS, as a release with its own `node_modules` or a bundle does. */
import type { Observer, Subscriber, TeardownLogic } from 'rxjs';
import { Subscription } from '../../base/rxjs.js';

/** By shape, as RxJS itself tells, because `instanceof` knows one copy only. */
export function isSubscription(value: unknown): value is Subscription {
  if (value instanceof Subscription) return true;
  if (typeof value !== 'object' || value === null || !('closed' in value)) return false;
  const { add, remove, unsubscribe } = value as Partial<Subscription>;
  return typeof add === 'function' && typeof remove === 'function' && typeof unsubscribe === 'function';
}

/** What teardowns threw. Each copy wraps the other's `UnsubscriptionError` in one of its own. */
export function teardownErrors(thrown: unknown): unknown[] {
  const isWrapper = thrown instanceof Error && thrown.name === 'UnsubscriptionError' && 'errors' in thrown;
  return isWrapper && Array.isArray(thrown.errors) ? thrown.errors.flatMap(teardownErrors) : [thrown];
}

function addAcrossCopies(this: Subscription, teardown: TeardownLogic): void {
  (Object.getPrototypeOf(this) as Subscription).add.call(this, teardown);
  if (isSubscription(teardown) && teardown instanceof Subscription !== this instanceof Subscription)
    teardown.add(() => this.remove(teardown));
}

/** A subscriber forgets a finished child of its own copy only, so `mergeMap` would keep one for each message. */
export function forgettingFinished<T>(subscriber: Subscriber<T>): Subscriber<T> {
  subscriber.add = addAcrossCopies;
  return subscriber;
}

/** The part of a chain of subscribers that holds the callbacks given to `subscribe`. */
export interface Consumer {
  partialObserver: Partial<Observer<unknown>>;
}

/** The end of a subscriber's chain, if another copy made it. */
export function foreignConsumerOf(subscriber: Subscription): Consumer | undefined {
  const after = (link: Subscription): unknown => (link as { destination?: unknown }).destination;
  let last = subscriber;
  for (let next = after(last); isSubscription(next); next = after(last)) last = next;
  const end = last instanceof Subscription ? undefined : after(last);
  return end instanceof Object && 'partialObserver' in end ? (end as Consumer) : undefined;
}

/**
 * Another copy's `config` is out of reach, so its unhandled errors are thrown on a timer. Node tells its monitors
 * first, and one that finds a taker captures that one exception. Every other goes where it went before.
 */
export function takeUncaught(takerOf: (error: unknown) => (() => void) | undefined): void {
  process.on('uncaughtExceptionMonitor', (error, origin) => {
    const take = origin === 'uncaughtException' ? takerOf(error) : undefined;
    if (!take) return;
    process.nextTick(take);
    try {
      process.setUncaughtExceptionCaptureCallback(() => process.setUncaughtExceptionCaptureCallback(null));
    } catch {
      // node:domain, or the program, holds the one callback.
      if (!process.hasUncaughtExceptionCaptureCallback()) process.once('uncaughtException', () => undefined);
    }
  });
}
