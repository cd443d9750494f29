import type { AnyStateMachine, EventObject } from 'xstate';
import {
  TransitionCache,
  intern,
  type CachedState,
  type CachedTransition,
} from '#src/core/engine/transition-cache.js';
import { Coverage } from './coverage.ts';

/** A machine under check. It is stepped by the runtime's own engine, and every step counts towards its coverage. */
export class Subject<Event extends EventObject> {
  readonly coverage: Coverage;
  readonly #chart: TransitionCache;
  readonly #numbers = new Map<CachedState, number>();

  constructor(machine: AnyStateMachine) {
    this.#chart = new TransitionCache(machine);
    this.coverage = new Coverage(machine);
  }

  start(input?: object): CachedTransition {
    const step = this.#chart.start(input);
    this.coverage.start(step, input);
    return step;
  }

  /** `null` where the machine ignores the event. */
  step(from: CachedState, event: Event | CachedTransition['event']): CachedTransition | null {
    const step = this.#chart.transition(from, intern<EventObject>(event));
    if (step) this.coverage.step(from, step);
    return step;
  }

  /** Stands for a place in a key. */
  numberOf(place: CachedState): number {
    if (!this.#numbers.has(place)) this.#numbers.set(place, this.#numbers.size);
    return this.#numbers.get(place) ?? 0;
  }
}

/** Such as `[draining.flushing: discardInput, sendFin]`. */
export function describeStep({ summary: { to, actions } }: CachedTransition): string {
  return `[${to}${actions.length > 0 ? `: ${actions.join(', ')}` : ''}]`;
}
