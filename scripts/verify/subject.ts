import type { AnyStateMachine, EventObject } from 'xstate';
import { Chart, intern, type Place, type Step } from '#src/engine/chart.js';
import { Coverage } from './coverage.ts';

/** A machine under check. It is stepped by the runtime's own engine, and every step counts towards its coverage. */
export class Subject<Event extends EventObject> {
  readonly coverage: Coverage;
  readonly #chart: Chart;
  readonly #numbers = new Map<Place, number>();

  constructor(machine: AnyStateMachine) {
    this.#chart = new Chart(machine);
    this.coverage = new Coverage(machine);
  }

  start(input?: object): Step {
    const step = this.#chart.start(input);
    this.coverage.start(step, input);
    return step;
  }

  /** `null` where the machine ignores the event. */
  step(from: Place, event: Event | Step['event']): Step | null {
    const step = this.#chart.step(from, intern<EventObject>(event));
    if (step) this.coverage.step(from, step);
    return step;
  }

  /** Stands for a place in a key. */
  numberOf(place: Place): number {
    if (!this.#numbers.has(place)) this.#numbers.set(place, this.#numbers.size);
    return this.#numbers.get(place) ?? 0;
  }
}

/** Such as `[draining.flushing: discardInput, sendFin]`. */
export function describeStep({ transition: { to, actions } }: Step): string {
  return `[${to}${actions.length > 0 ? `: ${actions.join(', ')}` : ''}]`;
}
