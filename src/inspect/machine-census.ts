import type { UserHistory } from './actor-history.js';
import type { MachineRow } from './page-data.js';

interface Tally extends Pick<MachineRow, 'key' | 'name' | 'role'> {
  live: number;
  readonly states: Map<string, number>;
  readonly waiting: Map<string, number>;
}

/** Counts the user's actors by machine and state. */
export class MachineCensus {
  readonly #tallies = new Map<string, Tally>();

  /** One that has ended is not counted, but its machine is still listed. */
  add({ chart, live, entered }: UserHistory, role: MachineRow['role'], waits = false): void {
    if (!chart) return;
    const { key, name } = chart;
    let tally = this.#tallies.get(key);
    if (!tally)
      this.#tallies.set(key, (tally = { key, name, role, live: 0, states: new Map(), waiting: new Map() }));
    if (!live) return;
    tally.live++;
    for (const counts of waits ? [tally.states, tally.waiting] : [tally.states]) {
      for (const path of ['', ...entered.keys()]) counts.set(path, (counts.get(path) ?? 0) + 1);
    }
  }

  rows(): MachineRow[] {
    return Array.from(this.#tallies.values(), ({ states, waiting, ...rest }) => ({
      ...rest,
      states: Object.fromEntries(states),
      waiting: Object.fromEntries(waiting),
    }));
  }
}
