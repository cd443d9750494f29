import type { SharedActorStatus, StrategyHost } from './strategy.js';

/** The shared actors that strategies have asked one host to show. */
export class ShownActors {
  readonly #sources = new Set<() => readonly SharedActorStatus[]>();

  readonly show: StrategyHost['show'] = (statuses) => {
    this.#sources.add(statuses);
    return () => void this.#sources.delete(statuses);
  };

  list(): SharedActorStatus[] {
    return [...this.#sources].flatMap((statuses) => statuses());
  }
}
