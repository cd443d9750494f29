import { toObserver, type AnyActorRef } from 'xstate';
import { callSafely, type FaultSink } from '../../base/call-safely.js';

/** A name, because V8 would turn the actor into a dictionary for one more symbol. */
type Guarded = AnyActorRef & { _faultSink: FaultSink };

const guard = (sink: FaultSink, callback: ((value: never) => unknown) | undefined) => (value?: unknown) =>
  callSafely(() => callback?.(value as never), sink);

const prototypeOf = (actor: AnyActorRef): AnyActorRef => Object.getPrototypeOf(actor) as AnyActorRef;

function on(this: Guarded, ...[type, listener]: Parameters<AnyActorRef['on']>) {
  return prototypeOf(this).on.call(this, type, guard(this._faultSink, listener));
}

function subscribe(this: Guarded, ...given: Parameters<typeof toObserver<unknown>>) {
  const { next, error, complete } = toObserver(...given);
  const sink = this._faultSink;
  return prototypeOf(this).subscribe.call(this, {
    next: guard(sink, next),
    error: guard(sink, error),
    complete: guard(sink, complete),
  } as never);
}

/** XState rethrows on a timer what a subscriber throws or has no error callback for, which would end the process. */
export function guardSubscribers(actor: AnyActorRef, sink: FaultSink): void {
  (actor as Guarded)._faultSink = sink;
  actor.on = on;
  actor.subscribe = subscribe;
}
