// Try: echo 5000000 | nc -N 127.0.0.1 7000. SIGHUP replaces the workers, and no client notices.
import { listenInProcesses } from 'lastword/cluster';

const cluster = await listenInProcesses(new URL('./service.ts', import.meta.url), {
  port: Number(process.env.PORT ?? 7000),
  size: 2,
  blockTimeout: 60_000,
  args: { slots: 100 },
});

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void cluster.close());
process.on('SIGHUP', () => {
  cluster.restart().then(() => console.log(`Restarted as ${cluster.pids.join(', ')}.`), console.error);
});
console.log(cluster.info());
cluster.notableEvents$.subscribe(({ worker, type }) => console.log(`${worker}: ${type}`));
