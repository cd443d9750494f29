import { wayTo } from './graph.js';
import { telling } from './protocol-model.js';
import type { Place, Step } from './model-state.js';
import { timeAlong } from './timing.js';

/** A way to a fault. */
export interface Witness {
  readonly place: Place;
  readonly trace: string[];
  /** What must hold for the way to be taken. */
  readonly dependsOn: string[];
}

/** How many ways without a guard are tried for one whose timers surely fire in its order. */
const MOST_TRIED = 50;

/** The shortest ways to a graph's situations. A way that no guard decides goes before a shorter one that one does. */
export class ShortestTraces {
  readonly #unguarded = new Map<Place, Place['via']>();
  readonly #rank = new Map<Place, number>();

  constructor(places: readonly Place[]) {
    const unguarded = this.#unguarded;
    for (const place of places)
      if (!place.via.from && place.via.move.answers.length === 0) unguarded.set(place, place.via);
    for (const from of unguarded.keys())
      for (const { move, to } of from.edges)
        if (move.answers.length === 0 && !unguarded.has(to)) unguarded.set(to, { from, move });
    for (const place of new Set([...unguarded.keys(), ...places])) this.#rank.set(place, this.#rank.size);
  }

  to(place: Place): Step[] {
    if (!this.#unguarded.has(place)) return wayTo(place);
    const steps: Step[] = [];
    for (let via = this.#unguarded.get(place); via; via = via.from && this.#unguarded.get(via.from))
      steps.push(via.move);
    return steps.reverse();
  }

  /** The place with the best way, of at least one. */
  nearest(places: readonly Place[]): Place {
    return this.#ranked(places)[0] as Place;
  }

  /** The best way to any of the places, of which there is at least one. `last` gives a step to take from there. */
  witness(places: readonly Place[], last?: (place: Place) => Step | undefined): Witness {
    const witnesses = this.#ranked(places)
      .slice(0, MOST_TRIED)
      .map((place) => {
        const way = [...this.to(place), last?.(place) ?? []].flat();
        const dependsOn = way.flatMap(({ answers, cause, subject }) => [
          ...(cause === 'prompt' && typeof subject === 'string' ? [`an action raises ${subject}`] : []),
          ...telling(answers),
        ]);
        if (!timeAlong(way).sure) dependsOn.push('the timers fire in this order');
        return { place, trace: way.map(({ label }) => label), dependsOn: [...new Set(dependsOn)] };
      });
    return witnesses.find(({ dependsOn }) => dependsOn.length === 0) ?? (witnesses[0] as Witness);
  }

  #ranked(places: readonly Place[]): Place[] {
    const rank = (place: Place): number => this.#rank.get(place) ?? 0;
    return places.toSorted((a, b) => rank(a) - rank(b));
  }
}
