import { toObserver, type AnyActorRef, type AnyEventObject, type Subscription } from 'xstate';
import { callSafely } from '../../base/call-safely.js';

/** Whoever sends to a shared actor, or listens to it. */
export interface Sender {
  /** Its event cannot be taken, or its listener threw. */
  fail(error: unknown): void;
  /** Whether it has ended. Its promises may run on, but what they subscribe would never be ended. */
  isOver(): boolean;
  /** Stops or resumes its peer's input. */
  holdInput?(held: boolean): void;
}

/** Why no further actor will run: `failure` is set if the last one threw. */
interface End {
  readonly failure: { readonly thrown: unknown } | undefined;
}

interface Listener {
  attach(actor: AnyActorRef): void;
  end(end: End): void;
}

const subscriptions = new WeakMap<Sender, Set<Subscription>>();

/** Ends the subscriptions of a connection or shared actor that has ended. */
export function unsubscribeAll(sender: Sender): void {
  for (const subscription of subscriptions.get(sender) ?? []) subscription.unsubscribe();
}

/** Makes references to one shared actor. They, and what is subscribed through them, outlast its restarts. */
export class SharedReferences {
  readonly #id: string;
  readonly #post: (event: AnyEventObject, sender: Sender) => void;
  readonly #listeners = new Set<Listener>();
  #actor: AnyActorRef | undefined;
  #end: End | undefined;

  constructor(id: string, post: (event: AnyEventObject, sender: Sender) => void) {
    this.#id = id;
    this.#post = post;
  }

  /** Takes a new actor, before it starts. */
  pointAt(actor: AnyActorRef): void {
    this.#actor = actor;
    for (const listener of this.#listeners) listener.attach(actor);
  }

  end(end: End): void {
    this.#end ??= end;
    for (const listener of this.#listeners) listener.end(end);
  }

  /** A listener that throws fails the sender whose it is, and not the actor that all share. */
  for(sender: Sender): AnyActorRef {
    const send = (event: AnyEventObject): void => this.#post(event, sender);
    const call = <Value>(callback: ((value: Value) => unknown) | undefined, value: Value): void =>
      callSafely(() => callback?.(value), sender);
    const own: Record<string | symbol, unknown> = {
      id: this.#id,
      send,
      _send: send,
      on: (type: string, listener: (event: unknown) => void) =>
        this.#listen(sender, (actor) => actor.on(type, (event) => call(listener, event))),
      subscribe: (...given: Parameters<typeof toObserver<unknown>>) => {
        const { next, error, complete } = toObserver(...given);
        return this.#listen(
          sender,
          (actor) => actor.subscribe({ next: (snapshot) => call(next, snapshot), error: () => undefined }),
          ({ failure }) => (failure ? call(error, failure.thrown) : call(complete, undefined)),
        );
      },
    };
    return new Proxy(own, {
      get: (_, key, reference: object) => {
        const value: unknown = own[key] ?? Reflect.get(this.#actor ?? own, key);
        // `select` subscribes to its `this`.
        const target = key === 'select' ? reference : this.#actor;
        return typeof value === 'function' ? (value as () => unknown).bind(target) : value;
      },
    }) as unknown as AnyActorRef;
  }

  #listen(
    sender: Sender,
    subscribe: (actor: AnyActorRef) => Subscription,
    onEnd?: (end: End) => void,
  ): Subscription {
    if (sender.isOver()) return { unsubscribe: () => undefined };
    const owned = subscriptions.get(sender) ?? new Set();
    let present: Subscription | undefined;
    const subscription = {
      unsubscribe: () => {
        present?.unsubscribe();
        this.#listeners.delete(listener);
        owned.delete(subscription);
      },
    };
    const listener: Listener = {
      attach: (actor) => (present = subscribe(actor)),
      end: (end) => {
        subscription.unsubscribe();
        onEnd?.(end);
      },
    };
    subscriptions.set(sender, owned.add(subscription));
    this.#listeners.add(listener);
    if (this.#end) listener.end(this.#end);
    else if (this.#actor) listener.attach(this.#actor);
    return subscription;
  }
}
