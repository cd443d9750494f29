// An echo server whose stats Prometheus can scrape. Try: nc 127.0.0.1 7000, then curl 127.0.0.1:9464
import http from 'node:http';
import { listen, type Stats } from 'lastword';
import { hostHttp } from 'lastword/http';
import { Counter, Gauge, Registry } from 'prom-client';
import { takeUntil } from 'rxjs';

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7000),
  handler: (connection) => connection.data$.pipe(takeUntil(connection.shutdown$)),
});

const registry = new Registry();

/** The acceptor does the counting, so each scrape copies its counts. */
function expose(
  kind: typeof Counter | typeof Gauge,
  name: string,
  help: string,
  label: string,
  pick: (stats: Stats) => Record<string, number>,
): void {
  const collect = (): void => {
    metric.reset();
    for (const [value, count] of Object.entries(pick(acceptor.stats))) metric.inc({ [label]: value }, count);
  };
  const metric = new kind({ name, help, labelNames: [label], registers: [registry], collect });
}

expose(Gauge, 'lastword_connections', 'Open connections.', 'state', ({ states }) => states);
expose(Counter, 'lastword_refused_total', 'Refused clients.', 'reason', ({ refused }) => refused);
expose(Counter, 'lastword_closed_total', 'Closed connections.', 'ending', ({ endings }) => endings);
expose(Counter, 'lastword_bytes_total', 'Bytes.', 'kind', (stats) => ({
  read: stats.bytesRead,
  written: stats.bytesWritten,
  discarded: stats.bytesDiscarded,
  unsent: stats.bytesUnsent,
}));

const page = http.createServer((_, response) => {
  void registry.metrics().then((text) => response.setHeader('content-type', registry.contentType).end(text));
});
const metrics = await listen({
  name: 'metrics',
  port: Number(process.env.METRICS_PORT ?? 9464),
  handler: hostHttp(page),
});

console.log(`${acceptor.info()}\n${metrics.info()}`);
for (const signal of ['SIGINT', 'SIGTERM'])
  process.on(signal, () => void acceptor.close().then(() => metrics.close()));
