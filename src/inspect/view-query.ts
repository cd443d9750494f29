import { performance } from 'node:perf_hooks';
import { hostAndPort, type Endpoint } from '../transport/transport.js';
import { contextOf, type ConnectionRecord, type Registry } from './registry.js';
import type { ConnectionDetail, ConnectionRow, View } from './page-data.js';

/** How many rows one answer holds, however many connections there are. */
const PAGE_SIZE = 100;
/** How many acceptors one answer holds. */
const MOST_ACCEPTORS = 100;

type Order = (a: ConnectionRow, b: ConnectionRow) => number;

const orders = new Map<string | null, Order>([
  ['age', (a, b) => b.age - a.age],
  ['read', (a, b) => b.bytesRead - a.bytesRead],
  ['written', (a, b) => b.bytesWritten - a.bytesWritten],
]);
const newestFirst: Order = (a, b) => b.id - a.id;

const shown = new Map<string | null, (row: ConnectionRow) => boolean>([
  ['live', ({ ending }) => ending === null],
  ['closed', ({ ending }) => ending !== null],
  ['unclean', ({ ending }) => ending !== null && ending !== 'clean'],
]);

/** What the page shows for a query of `acceptor`, `show`, `state`, `search`, `sort`, `offset` and `chosen`. */
export function viewOf(registry: Registry, query: URLSearchParams): View {
  const now = performance.now();
  const all = registry.connections();
  const acceptor = registry.acceptors.get(query.get('acceptor') ?? '');
  const inScope = acceptor ? all.filter(({ trace }) => trace.rootId === acceptor.trace.sessionId) : all;

  const matching = inScope.map((record) => rowOf(record, now)).filter(filterOf(query));
  matching.sort(orders.get(query.get('sort')) ?? newestFirst);
  const lastPage = Math.max(Math.ceil(matching.length / PAGE_SIZE) - 1, 0) * PAGE_SIZE;
  const offset = Math.min(Math.max(Math.trunc(Number(query.get('offset'))) || 0, 0), lastPage);

  const chosenId = Number(query.get('chosen'));
  const chosen = all.find(({ id }) => id === chosenId);
  const liveByRoot = countBy(all, ({ trace }) => trace.rootId);
  return {
    acceptors: [...registry.acceptors].slice(-MOST_ACCEPTORS).map(([key, { trace, machine, address }]) => ({
      key,
      name: trace.name,
      machine,
      address: address ? endpointText(address) : '',
      state: trace.state,
      live: liveByRoot[key] ?? 0,
    })),
    states: countBy(inScope, ({ trace }) => trace.state),
    endings: (acceptor ?? registry).endings,
    matching: matching.length,
    offset,
    pageSize: PAGE_SIZE,
    rows: matching.slice(offset, offset + PAGE_SIZE),
    chosen: chosen && detailOf(chosen, now),
  };
}

/** Counts the live connections. */
function countBy(
  records: ConnectionRecord[],
  key: (record: ConnectionRecord) => string,
): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const record of records) if (record.trace.live) counts[key(record)] = (counts[key(record)] ?? 0) + 1;
  return counts;
}

function filterOf(query: URLSearchParams): (row: ConnectionRow) => boolean {
  const isShown = shown.get(query.get('show'));
  const state = query.get('state');
  const search = query.get('search')?.trim().toLowerCase();
  return (row) =>
    (!isShown || isShown(row)) &&
    (!state || `${row.state}.`.startsWith(`${state}.`)) &&
    (!search ||
      [`#${row.id}`, row.peer, row.state, row.cause, row.ending].join(' ').toLowerCase().includes(search));
}

function rowOf(record: ConnectionRecord, now: number): ConnectionRow {
  const { id, trace, meter } = record;
  const { side, remote, bytesRead, bytesWritten } = meter.read();
  const { cause, ending } = contextOf(record);
  return {
    id,
    outgoing: side === 'client',
    peer: endpointText(remote),
    state: trace.state,
    age: (trace.live ? now : trace.at) - trace.since,
    bytesRead,
    bytesWritten,
    cause,
    ending,
  };
}

function detailOf(record: ConnectionRecord, now: number): ConnectionDetail {
  const { local, tls, bytesDiscarded, bytesUnsent, error } = record.meter.read();
  return {
    ...rowOf(record, now),
    root: record.trace.rootId,
    local: endpointText(local),
    tls,
    bytesDiscarded,
    bytesUnsent,
    error,
    timeline: record.trace.timeline,
    protocols: record.protocols.map(({ name, timeline }) => ({ name, timeline })),
  };
}

function endpointText({ address, port }: Endpoint): string {
  return port === 0 ? address || 'unnamed' : hostAndPort(address, port);
}
