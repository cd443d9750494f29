/** What becomes of a promise that a machine's function returns. XState awaits none, and handles no rejection. */
import { types } from 'node:util';
import type { AnyActorScope } from 'xstate';
import type { FaultSink } from '../../../base/call-safely.js';
import { OptionError } from '../../../base/errors.js';
import { ownerOf } from '../actor-system.js';

/** A function of a machine's author. */
export type Authored = (...args: unknown[]) => unknown;

const MEND =
  'XState awaits no promise here, so do the work in an invoked fromPromise actor, and use its output in onDone';

const ignore = (): void => undefined;
const NOBODY: FaultSink = { fail: ignore };
const kept = new WeakSet<object>();

/** The system whose transition is running. XState tells guards and `params` nothing of their actor. */
let running: object | undefined;

/** Who takes the rejections in this system, or else in the one that is running. */
export function sinkOf(system = running): FaultSink {
  return (system && ownerOf(system)) ?? NOBODY;
}

/** Runs a method of an actor's logic, with its system as the one that is running. */
export function within<Result>(scope: AnyActorScope, run: () => Result): Result {
  const outer = running;
  running = scope.system;
  try {
    return run();
  } finally {
    running = outer;
  }
}

/** The error for a promise in this place, or for its rejection. */
export function refusal(place: string, promise: unknown, options?: { cause: unknown }): OptionError {
  const reason = options?.cause instanceof Error ? ` (it rejected with: ${options.cause.message})` : '';
  return new OptionError(place, promise, MEND + reason, options);
}

/** Leaves a promise's rejection to whoever awaits it. Other thenables are not touched, since `then` may start work. */
export function keep(value: unknown): void {
  if (!(value instanceof Promise) || kept.has(value)) return;
  kept.add(value);
  void Promise.prototype.then.call(value, undefined, ignore);
}

/** Fails the connection if a promise that XState has dropped rejects, or if `loses` says so of its value. */
export function watchDropped(
  place: string,
  promise: PromiseLike<unknown>,
  loses: (value: unknown) => boolean,
  sink = sinkOf(),
): void {
  Promise.resolve(promise)
    .then((value) => {
      if (loses(value)) sink.fail(refusal(place, promise));
    })
    .catch((cause: unknown) => sink.fail(refusal(place, promise, { cause })));
}

/** `await` calls the `then` of a subclass, so this one knows whether anybody has asked for its outcome. */
class Awaitable extends Promise<unknown> {
  static override readonly [Symbol.species] = Promise;
  awaited = false;

  override then<Value, Other>(
    fulfilled?: ((value: unknown) => Value | PromiseLike<Value>) | null,
    rejected?: ((reason: unknown) => Other | PromiseLike<Other>) | null,
  ): Promise<Value | Other> {
    this.awaited = true;
    return super.then(fulfilled, rejected);
  }
}

/** Where Node would end the process for a rejection that nobody awaits, the connection fails instead. */
function awaitable(place: string, promise: Promise<unknown>): Promise<unknown> {
  const sink = sinkOf();
  const standIn = new Awaitable((resolve) => resolve(promise));
  keep(standIn);
  promise.catch((cause: unknown) => {
    setImmediate(() => {
      if (!standIn.awaited) sink.fail(refusal(place, promise, { cause }));
    });
  });
  return standIn;
}

/** Inspectors show a function by its name. */
export function named<Wrapper extends object>(original: Authored, wrapper: Wrapper): Wrapper {
  return Object.defineProperty(wrapper, 'name', { value: original.name });
}

/** For a function whose result is passed on, such as `input`. A promise is a fair result: the taker may await it. */
export function passedOn(place: string, given: unknown): unknown {
  if (typeof given !== 'function') return given;
  const make = given as Authored;
  // The promise of an `async` function is new. Any other may have handlers or properties, and must stay itself.
  const isAsync = types.isAsyncFunction(make) && !types.isGeneratorFunction(make);
  return named(make, (args: unknown, params: unknown, scope: unknown) => {
    const result = make(args, params, scope);
    if (isAsync) return awaitable(place, result as Promise<unknown>);
    keep(result);
    return result;
  });
}

/** For a function whose result XState uses at once, such as a guard. It would take a promise for the answer. */
export function usedAtOnce(place: string, given: unknown): unknown {
  if (typeof given !== 'function') return given;
  const answer = given as Authored;
  return named(answer, (args: { context?: object }, params: unknown) => {
    const result = answer(args, params);
    if (typeof (result as Partial<PromiseLike<unknown>> | null | undefined)?.then !== 'function')
      return result;
    keep(result);
    // `({ context }) => context.pending` asks whether there is one.
    if (Object.values(args.context ?? {}).includes(result)) return result;
    throw refusal(place, result);
  });
}
