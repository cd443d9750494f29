/** The text format of Prometheus, version 0.0.4. */
import type { Stats } from '../../core/acceptor/stats-counter.js';
import { whyNotReady, type NamedSource, type StatusSource, type WorkerCounts } from './sources.js';
import { escapeAll } from '../../base/escape.js';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** One service, read once for a page. */
interface Reading {
  readonly ready: boolean;
  readonly stats: Stats | undefined;
  readonly workers: WorkerCounts | undefined;
}

/** A name that ends in `_total` is a counter's. A record gives one sample for each key, under `label`. */
type Metric = readonly [
  name: string,
  help: string,
  read: (reading: Reading) => number | Readonly<Record<string, number>> | undefined,
  label?: string,
];

const METRICS: readonly Metric[] = [
  ['ready', 'Whether the service is ready for new clients.', ({ ready }) => Number(ready)],
  ['connections', 'Open connections.', ({ stats }) => stats?.states, 'state'],
  [
    'protocol_connections',
    'Connections in each state of a protocol machine.',
    ({ stats }) => stats?.protocolStates,
    'state',
  ],
  ['slots_used', 'Slots held.', ({ stats }) => stats?.slotsUsed],
  ['working_handlers', 'Handlers at work after their socket has closed.', ({ stats }) => stats?.working],
  ['accepted_total', 'Sockets taken from the listener.', ({ stats }) => stats?.accepted],
  ['activated_total', 'Connections that got a slot.', ({ stats }) => stats?.activated],
  ['refused_total', 'Refused clients.', ({ stats }) => stats?.refused, 'reason'],
  ['closed_total', 'Closed connections.', ({ stats }) => stats?.endings, 'ending'],
  ['read_bytes_total', 'Input received.', ({ stats }) => stats?.bytesRead],
  ['written_bytes_total', 'Output taken by the kernel.', ({ stats }) => stats?.bytesWritten],
  ['discarded_bytes_total', 'Input dropped before a handler took it.', ({ stats }) => stats?.bytesDiscarded],
  ['unsent_bytes_total', 'Output dropped before the kernel took it.', ({ stats }) => stats?.bytesUnsent],
  ['queued_bytes', 'Output held.', ({ stats }) => stats?.bytesQueued],
  ['buffered_bytes', 'Input and output held.', ({ stats }) => stats?.bytesBuffered],
  ['max_buffered_bytes', 'The limit on input and output held.', ({ stats }) => stats?.maxBuffered],
  ['workers', 'Threads or processes.', ({ workers }) => workers && byState(workers), 'state'],
  [
    'worker_deaths_total',
    'Workers that ended unasked, or were killed as blocked.',
    ({ workers }) => workers?.died,
  ],
];

function byState({ size, running, blocked }: WorkerCounts): Record<string, number> {
  return { responsive: running - blocked, blocked, missing: size - running };
}

/** The format escapes three characters. Other controls and half surrogates are spelled out, so names stay distinct. */
function quoted(text: string): string {
  const printable = escapeAll(text, /[^\P{Cc}\n]|\p{Cs}/gu);
  return `"${printable.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
}

function samplesOf([name, , read, label = '']: Metric, service: string, reading: Reading): string[] {
  const sample = (labels: string, value: number): string =>
    `lastword_${name}{service=${quoted(service)}${labels}} ${value === Infinity ? '+Inf' : value}\n`;
  const found = read(reading) ?? {};
  if (typeof found === 'number') return [sample('', found)];
  return Object.entries(found).map(([key, value]) => sample(`,${label}=${quoted(key)}`, value));
}

const mostDiscarded = new WeakMap<StatusSource, number>();

/** Input that a late reader takes after all leaves `bytesDiscarded`. Prometheus would read that fall as a restart. */
function statsOf(source: StatusSource): Stats | undefined {
  const { stats } = source;
  if (!stats) return undefined;
  const bytesDiscarded = Math.max(stats.bytesDiscarded, mostDiscarded.get(source) ?? 0);
  mostDiscarded.set(source, bytesDiscarded);
  return { ...stats, bytesDiscarded };
}

/** `wanted` is the owner's word on readiness. */
export function metricsPage(services: readonly NamedSource[], wanted: boolean): string {
  const readings = services.map(([service, source]) => {
    const ready = wanted && whyNotReady(source) === undefined;
    return { service, ready, stats: statsOf(source), workers: source.workers };
  });
  return METRICS.flatMap((metric) => {
    const [name, help] = metric;
    const samples = readings.flatMap((reading) => samplesOf(metric, reading.service, reading));
    if (samples.length === 0) return [];
    const type = name.endsWith('_total') ? 'counter' : 'gauge';
    return [`# HELP lastword_${name} ${help}\n# TYPE lastword_${name} ${type}\n`, ...samples];
  }).join('');
}
