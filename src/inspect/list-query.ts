import type { ConnectionRow } from './page-data.js';

/** How many rows one answer holds, however many connections there are. */
export const PAGE_SIZE = 100;

type Order = (a: ConnectionRow, b: ConnectionRow) => number;

const orders = new Map<string | null, Order>([
  ['age', (a, b) => b.age - a.age],
  ['read', (a, b) => b.bytesRead - a.bytesRead],
  ['written', (a, b) => b.bytesWritten - a.bytesWritten],
  ['stay', (a, b) => (b.protocol?.stay ?? -1) - (a.protocol?.stay ?? -1)],
]);
const newestFirst: Order = (a, b) => b.began - a.began || b.id - a.id;

const shown = new Map<string | null, (row: ConnectionRow) => boolean>([
  ['live', ({ ending }) => ending === null],
  ['closed', ({ ending }) => ending !== null],
  ['unclean', ({ ending }) => ending !== null && ending !== 'clean'],
  ['waiting', ({ protocol }) => (protocol?.waiting ?? 0) > 0],
]);

/** The order that `sort` asks for. */
export function orderOf(query: URLSearchParams): Order {
  const order = orders.get(query.get('sort'));
  return order ? (a, b) => order(a, b) || newestFirst(a, b) : newestFirst;
}

/** The first row that `offset` asks for. */
export function offsetOf(query: URLSearchParams): number {
  return Math.max(Math.trunc(Number(query.get('offset'))) || 0, 0);
}

/** Whether a row passes `show`, `state` and `search`. */
export function filterOf(query: URLSearchParams): (row: ConnectionRow) => boolean {
  const isShown = shown.get(query.get('show'));
  const state = query.get('state');
  const search = query.get('search')?.trim().toLowerCase();
  return (row) =>
    (!isShown || isShown(row)) &&
    (!state || `${row.state}.`.startsWith(`${state}.`)) &&
    (!search || textOf(row).includes(search));
}

function textOf({ id, peer, worker, state, protocol, cause, ending }: ConnectionRow): string {
  const words = [`#${id}`, peer, state, cause, ending, worker, ...(protocol?.states ?? [])];
  return words.join(' ').toLowerCase();
}
