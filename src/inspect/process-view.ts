import { performance } from 'node:perf_hooks';
import { errorText } from '../core/actor-tree/connection-meter.js';
import { hostAndPort, type Endpoint } from '../transport/transport.js';
import type { UserHistory } from './actor-history.js';
import { filterOf, offsetOf, orderOf, PAGE_SIZE } from './list-query.js';
import { MachineCensus } from './machine-census.js';
import { busiest, MOST_ACCEPTORS, MOST_SHARED_ROWS, sumOf } from './merge-views.js';
import type { ConnectionDetail, ConnectionRow, SharedDetail, SharedRow, ViewPart } from './page-data.js';
import { contextOf, type AcceptorRecord, type ConnectionRecord, type Registry } from './registry.js';
import { printable } from './state-paths.js';

/** Which process answers. */
export interface Origin {
  /** Makes its keys unique among all the workers. */
  readonly prefix: string;
  /** Its name, if it is a worker. */
  readonly worker: string | undefined;
}

/** What all the rows of one answer share. */
interface Moment extends Origin {
  readonly now: number;
  /** The state of a user's machine that the query asks about. */
  readonly within: { readonly machine: string; readonly path: string } | undefined;
}

interface Shared {
  readonly row: SharedRow;
  readonly actor: UserHistory | undefined;
}

/**
 * What one process shows for a query. `acceptor` and `worker` narrow everything. `machine` with `protocol`, `show`,
 * `state`, `search`, `sort` and `offset` shape the list. `chosen` asks for a detail.
 */
export function viewPartOf(registry: Registry, query: URLSearchParams, origin: Origin): ViewPart {
  const [machine, path, chosenKey] = [query.get('machine'), query.get('protocol'), query.get('chosen')];
  const moment = {
    ...origin,
    now: performance.now(),
    within: machine && path ? { machine, path } : undefined,
  };
  const all = registry.connections();
  const { acceptors, connections, endings } = scopeOf(registry, all, query, origin);

  const census = new MachineCensus();
  const passes = filterOf(query);
  const matching: ConnectionRow[] = [];
  for (const record of connections) {
    const row = rowOf(record, moment);
    const protocol = protocolOf(record);
    for (const actor of record.protocols) {
      if (actor === protocol) census.add(actor, 'protocol', Boolean(row.protocol?.waiting));
      else census.add(actor, 'child');
    }
    if (passes(row) && (!moment.within || enteredAt(record, moment) !== undefined)) matching.push(row);
  }

  const shared = acceptors.flatMap((acceptor) => sharedOf(registry, acceptor, origin));
  for (const actor of new Set(shared.map(({ actor }) => actor))) if (actor) census.add(actor, 'shared');
  const chosenShared = shared.find(({ row }) => row.key === chosenKey);
  const chosen = chosenKey ? all.find(({ id }) => `${origin.prefix}${id}` === chosenKey) : undefined;
  const liveByRoot = countBy(all, ({ trace }) => trace.rootId);
  return {
    acceptors: [...registry.acceptors.values()].slice(-MOST_ACCEPTORS).map((record) => ({
      key: keyOf(record, origin),
      name: record.trace.name,
      machine: record.machine,
      address: record.address ? endpointText(record.address) : '',
      state: record.trace.state,
      states: { [record.trace.state]: 1 },
      live: liveByRoot[record.trace.sessionId] ?? 0,
    })),
    machines: busiest(census.rows()),
    shared: shared.slice(0, MOST_SHARED_ROWS).map(({ row }) => row),
    states: countBy(connections, ({ trace }) => trace.state),
    endings,
    matching: matching.length,
    rows: matching.sort(orderOf(query)).slice(0, offsetOf(query) + PAGE_SIZE),
    chosen: chosen && detailOf(chosen, registry.acceptors.get(chosen.trace.rootId), moment),
    chosenShared: chosenShared && sharedDetailOf(chosenShared, moment),
  };
}

/** What the query's `acceptor` and `worker` leave. */
function scopeOf(
  registry: Registry,
  all: ConnectionRecord[],
  query: URLSearchParams,
  origin: Origin,
): { acceptors: AcceptorRecord[]; connections: ConnectionRecord[]; endings: ViewPart['endings'] } {
  const [key, worker] = [query.get('acceptor'), query.get('worker')];
  if (worker && worker !== origin.worker) return { acceptors: [], connections: [], endings: {} };
  const acceptors = [...registry.acceptors.values()].filter(
    (record) => !key || keyOf(record, origin) === key,
  );
  if (!key) return { acceptors, connections: all, endings: registry.endings };
  const roots = new Set(acceptors.map(({ trace }) => trace.sessionId));
  const connections = all.filter(({ trace }) => roots.has(trace.rootId));
  return { acceptors, connections, endings: sumOf(...acceptors.map(({ endings }) => endings)) };
}

/** To the user, the acceptors with which workers serve one address are one. */
function keyOf({ trace, address }: AcceptorRecord, { worker }: Origin): string {
  return worker === undefined ? trace.sessionId : `${trace.name} ${address ? endpointText(address) : ''}`;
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

/** A handler may run one machine after another. */
function protocolOf({ trace, protocols }: ConnectionRecord): UserHistory | undefined {
  return protocols.findLast(({ parentId }) => parentId === trace.sessionId);
}

/** When a connection entered the state that the query asks about, if it is there. */
function enteredAt({ protocols }: ConnectionRecord, { within }: Moment): number | undefined {
  if (!within) return undefined;
  const { machine, path } = within;
  return protocols
    .find(({ live, chart, entered }) => live && chart?.key === machine && entered.has(path))
    ?.entered.get(path);
}

function rowOf(record: ConnectionRecord, moment: Moment): ConnectionRow {
  const { id, trace, meter } = record;
  const { now, prefix, worker } = moment;
  const { side, remote, bytesRead, bytesWritten, waiting } = meter.read();
  const { cause, ending } = contextOf(record);
  const protocol = protocolOf(record);
  return {
    key: `${prefix}${id}`,
    id,
    worker,
    began: performance.timeOrigin + trace.since,
    outgoing: side === 'client',
    peer: endpointText(remote),
    state: trace.state,
    protocol: protocol?.chart && {
      machine: protocol.chart.key,
      states: protocol.states.length > 0 ? protocol.states : [protocol.chart.name],
      stay: protocol.live ? now - (enteredAt(record, moment) ?? protocol.changedAt) : null,
      waiting: protocol.live ? waiting : 0,
    },
    age: (trace.live ? now : trace.at) - trace.since,
    bytesRead,
    bytesWritten,
    cause,
    ending,
  };
}

function detailOf(
  record: ConnectionRecord,
  acceptor: AcceptorRecord | undefined,
  moment: Moment,
): ConnectionDetail {
  const { local, tls, bytesDiscarded, bytesUnsent, error } = record.meter.read();
  return {
    ...rowOf(record, moment),
    root: acceptor ? keyOf(acceptor, moment) : record.trace.rootId,
    local: endpointText(local),
    tls,
    bytesDiscarded,
    bytesUnsent,
    error,
    timeline: record.trace.timeline,
    protocols: record.protocols.map(({ name, chart, states, timeline, live, at, parentId }) => {
      const role = parentId === record.trace.sessionId ? 'protocol' : 'child';
      return {
        name: printable(name),
        role,
        machine: chart?.key,
        states,
        timeline,
        until: live ? moment.now : at,
      };
    }),
  };
}

function sharedDetailOf({ row, actor }: Shared, { now }: Moment): SharedDetail {
  const { timeline = [], failures = [] } = actor ?? {};
  return { ...row, timeline, until: now, failures: failures.map((at) => now - at) };
}

function sharedOf(
  { shared }: Registry,
  { trace, sharedActors }: AcceptorRecord,
  { prefix, worker }: Origin,
): Shared[] {
  return sharedActors().map((reading) => {
    const { name, status, state, restarts, error } = reading;
    const actor = shared.find(trace.sessionId, reading);
    const reported = status === 'running' && state ? printable(state).split(',') : [];
    const row = {
      key: `${prefix}${trace.sessionId}/${name}`,
      name,
      acceptor: trace.name,
      worker,
      machine: actor?.chart?.key,
      status,
      states: actor?.live ? actor.states : reported,
      restarts,
      error: errorText(error),
    };
    return { row, actor };
  });
}

function endpointText({ address, port }: Endpoint): string {
  return port === 0 ? address || 'unnamed' : hostAndPort(address, port);
}
