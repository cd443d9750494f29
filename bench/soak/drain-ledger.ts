import type { Attempt, Drain } from './protocol.ts';

/** Explains the clients that were never heard. Those who connected before a drain's last accept must be in its `cut`. */
export class DrainLedger {
  readonly #drains: Drain[] = [];
  readonly #unheard: Attempt[] = [];

  get count(): number {
    return this.#drains.length;
  }

  drained(drain: Drain): void {
    this.#drains.push(drain);
  }

  unheard({ startedAt, connectedAt }: Attempt): void {
    this.#unheard.push({ startedAt, connectedAt });
  }

  checks(): [string, boolean][] {
    const uncounted = new Map<Drain | undefined, number>();
    let raced = 0;
    for (const { startedAt, connectedAt } of this.#unheard) {
      const drain = this.#drains.find(({ reopenedAt }) => startedAt < reopenedAt);
      // The kernel can complete a handshake between the last accept and the listener's close, and tells nobody.
      if (drain && connectedAt > drain.closedAt) raced += Number(connectedAt !== Infinity);
      else uncounted.set(drain, (uncounted.get(drain) ?? -(drain?.cut ?? 0)) + 1);
    }
    const untold = [...uncounted.values()].reduce((sum, count) => sum + Math.max(count, 0), 0);
    const sum = (key: 'finished' | 'cut'): number =>
      this.#drains.reduce((total, drain) => total + drain[key], 0);
    return [
      [
        `${this.#drains.length} drains finished ${sum('finished')} clients and cut ${sum('cut')}; ${raced} more raced the port's close`,
        sum('finished') > 0,
      ],
      [`${untold} clients that waited in the backlog at a close were neither told nor counted`, untold === 0],
    ];
  }
}
