import {
  initialTransition,
  transition,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type EventObject,
  type StateValue,
} from 'xstate';

/** One transition of a machine, as `events$` shows it. */
export interface Transition<State extends string = string> {
  /** The machine's event, such as `peer.fin`. A timeout is `timeout.` and its name, such as `timeout.linger`. */
  readonly event: string;
  readonly from: State;
  readonly to: State;
  /** What the machine told the runtime to do, such as `sendFin`. */
  readonly actions: readonly string[];
}

declare const interned: unique symbol;

/** An event of which there is one copy, so that its identity can key the cache. */
export type Interned<Event extends EventObject = EventObject> = Event & { readonly [interned]: true };

const events = new Map<string, EventObject>();

/** Returns the one copy of an event. Its fields must come from a finite set. Hot paths keep the result. */
export function intern<const Event extends EventObject>(event: Event): Interned<Event> {
  const key = JSON.stringify(event);
  if (!events.has(key)) events.set(key, Object.freeze(event));
  return events.get(key) as Interned<Event>;
}

/** A named action for the runtime to perform. */
export interface Action {
  readonly type: string;
  readonly params: unknown;
}

/** An `after` of a machine. */
export interface Timer {
  /** The name of the delay, such as `linger`. */
  readonly name: string;
  readonly event: Interned;
  /** Where a runner keeps the time at which this timer started. */
  readonly index: number;
}

/** A state and a context, shared by everything that is in it. */
export interface CachedState {
  readonly snapshot: AnyMachineSnapshot;
  /** Dotted, as `active.open`. */
  readonly state: string;
  readonly timers: readonly Timer[];
  /** The state's tags. A property is much quicker to ask than the snapshot's Set. */
  readonly tags: Readonly<Record<string, true>>;
  readonly transitions: Map<Interned, CachedTransition | null>;
}

/** What XState answered for one event in one state. */
export interface CachedTransition {
  readonly event: Interned;
  readonly to: CachedState;
  readonly actions: readonly Action[];
  readonly started: readonly Timer[];
  readonly summary: Transition;
}

/** The event of a first transition. */
export const INIT = intern({ type: 'xstate.init' });
const AFTER = /^xstate\.after\.([^.]+)\./;

/**
 * A machine's transitions, each computed by XState on first use and then shared. `transition()` builds an actor on
 * every call, which would cost more than the rest of a short connection.
 *
 * This is the one module that knows how XState spells `after`: a delayed `xstate.raise`, and an `xstate.cancel`.
 */
export class TransitionCache {
  readonly machine: AnyStateMachine;
  readonly delays: readonly string[];
  readonly #states = new Map<string, CachedState>();
  readonly #starts = new Map<string, CachedTransition>();
  readonly #timers = new Map<string, Timer>();

  constructor(machine: AnyStateMachine) {
    this.machine = machine;
    this.delays = Object.keys(machine.implementations.delays);
  }

  /** The transition into the initial state. */
  start(input?: object): CachedTransition {
    const key = JSON.stringify(input ?? null);
    let next = this.#starts.get(key);
    if (!next) {
      const [snapshot, actions] = initialTransition(this.machine, input) as [AnyMachineSnapshot, Action[]];
      next = this.#decode(undefined, INIT, snapshot, actions);
      this.#starts.set(key, next);
    }
    return next;
  }

  /** The transition that an event causes, or `null` where the machine ignores it. */
  transition(from: CachedState, event: Interned): CachedTransition | null {
    let next = from.transitions.get(event);
    if (next === undefined) {
      next = from.snapshot.status === 'done' ? null : this.#compute(from, event);
      from.transitions.set(event, next);
    }
    return next;
  }

  #compute(from: CachedState, event: Interned): CachedTransition | null {
    const [snapshot, actions] = transition(this.machine, from.snapshot, event) as [
      AnyMachineSnapshot,
      Action[],
    ];
    const next = this.#decode(from, event, snapshot, actions);
    return next.to === from && actions.length === 0 ? null : next;
  }

  #decode(
    from: CachedState | undefined,
    event: Interned,
    snapshot: AnyMachineSnapshot,
    all: Action[],
  ): CachedTransition {
    const running = new Set(from?.timers);
    const started = new Set<Timer>();
    const actions: Action[] = [];
    for (const { type, params } of all) {
      if (type === 'xstate.raise') {
        const timer = this.#timer((params as { id: string }).id);
        running.add(timer);
        started.add(timer);
      } else if (type === 'xstate.cancel') {
        running.delete(this.#timer((params as { sendId: string }).sendId));
      } else {
        actions.push({ type, params });
      }
    }
    // A timer that has fired is spent, even where its transition stays in the state.
    for (const timer of running)
      if (timer.event.type === event.type && !started.has(timer)) running.delete(timer);

    const to = this.#state(snapshot, [...running]);
    return {
      event,
      to,
      actions,
      started: [...started].filter((timer) => running.has(timer)),
      summary: Object.freeze({
        event: eventName(event),
        from: (from ?? to).state,
        to: to.state,
        actions: Object.freeze(actions.map((action) => action.type)),
      }),
    };
  }

  #state(snapshot: AnyMachineSnapshot, timers: Timer[]): CachedState {
    const state = dotted(snapshot.value as StateValue);
    const key = JSON.stringify([state, snapshot.context, timers.map((timer) => timer.index).sort()]);
    let cached = this.#states.get(key);
    if (!cached) {
      Object.freeze(snapshot.context);
      const tags = Object.fromEntries([...snapshot.tags].map((tag) => [tag, true] as const));
      cached = { snapshot, state, timers, tags, transitions: new Map() };
      this.#states.set(key, cached);
    }
    return cached;
  }

  #timer(id: string): Timer {
    let timer = this.#timers.get(id);
    if (!timer) {
      const name = AFTER.exec(id)?.[1] ?? id;
      timer = { name, event: intern({ type: id }), index: this.delays.indexOf(name) };
      this.#timers.set(id, timer);
    }
    return timer;
  }
}

/** The name by which `events$` shows an event. */
export function eventName(event: EventObject): string {
  const delay = AFTER.exec(event.type)?.[1];
  return delay === undefined ? event.type : `timeout.${delay}`;
}

/** A state value as one string, such as `listening.accepting`. */
export function dotted(value: StateValue): string {
  if (typeof value === 'string') return value;
  return Object.entries(value)
    .map(([name, child = '']) => `${name}.${dotted(child)}`)
    .join();
}
