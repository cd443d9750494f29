import { offsetOf, orderOf, PAGE_SIZE } from './list-query.js';
import type { AcceptorRow, Counts, MachineRow, View, ViewPart, WorkerRow } from './page-data.js';

/** How many acceptors, machines and shared actors one answer holds. */
export const MOST_ACCEPTORS = 100;
const MOST_MACHINES = 24;
export const MOST_SHARED_ROWS = 200;

/** One view from what each process knows. */
export function mergeViews(
  parts: readonly ViewPart[],
  workers: readonly WorkerRow[],
  query: URLSearchParams,
): View {
  const matching = parts.reduce((sum, part) => sum + part.matching, 0);
  const lastPage = Math.max(Math.ceil(matching / PAGE_SIZE) - 1, 0) * PAGE_SIZE;
  const offset = Math.min(offsetOf(query), lastPage);
  const acceptors = parts.flatMap((part) => part.acceptors);
  const machines = parts.flatMap((part) => part.machines);
  const rows = parts.flatMap((part) => part.rows).sort(orderOf(query));
  const shared = parts.flatMap((part) => part.shared).sort((a, b) => a.name.localeCompare(b.name));
  return {
    acceptors: mergeRows(acceptors, joinAcceptors).slice(-MOST_ACCEPTORS),
    machines: busiest(mergeRows(machines, joinMachines)),
    shared: shared.slice(0, MOST_SHARED_ROWS),
    states: sumOf(...parts.map((part) => part.states)),
    endings: sumOf(...parts.map((part) => part.endings)),
    matching,
    offset,
    pageSize: PAGE_SIZE,
    rows: rows.slice(offset, offset + PAGE_SIZE),
    chosen: parts.find((part) => part.chosen)?.chosen,
    chosenShared: parts.find((part) => part.chosenShared)?.chosenShared,
    workers,
  };
}

/** As many machines as an answer holds. */
export function busiest(machines: MachineRow[]): MachineRow[] {
  return machines.sort((a, b) => b.live - a.live).slice(0, MOST_MACHINES);
}

/** Adds counts by name. */
export function sumOf(...all: Counts[]): Counts {
  const sums = new Map<string, number>();
  for (const [name, count] of all.flatMap((counts) => Object.entries(counts)))
    sums.set(name, (sums.get(name) ?? 0) + count);
  return Object.fromEntries(sums);
}

function mergeRows<Row extends { key: string }>(rows: Row[], join: (a: Row, b: Row) => Row): Row[] {
  const merged = new Map<string, Row>();
  for (const row of rows) {
    const other = merged.get(row.key);
    merged.set(row.key, other ? join(other, row) : row);
  }
  return [...merged.values()];
}

/** A worker that is being replaced does not speak for the rest. */
function joinAcceptors(a: AcceptorRow, b: AcceptorRow): AcceptorRow {
  const { state } = a.state.startsWith('listening') ? a : b;
  return { ...a, state, states: sumOf(a.states, b.states), live: a.live + b.live };
}

function joinMachines(a: MachineRow, b: MachineRow): MachineRow {
  return {
    ...a,
    live: a.live + b.live,
    states: sumOf(a.states, b.states),
    waiting: sumOf(a.waiting, b.waiting),
  };
}
