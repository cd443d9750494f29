// A primary of two workers that drains on SIGINT. Its argument is their options, as JSON.
import { listenInProcesses } from 'lastword/cluster';

const args = { options: JSON.parse(process.argv[2] ?? '{}') };
const cluster = await listenInProcesses(new URL('./service.js', import.meta.url), { port: 0, size: 2, args });
process.on('SIGINT', async () => console.log(JSON.stringify(await cluster.close())));
// As behind a balancer: it serves on after SIGTERM, here until SIGINT.
process.on('SIGTERM', () => console.log('terminating'));
cluster.notableEvents$.subscribe(({ type, worker }) => console.log(type, worker));
console.log(JSON.stringify({ address: cluster.address(), pids: cluster.pids }));
