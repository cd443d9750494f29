// A primary of two workers that drains on SIGINT.
import { listenInProcesses } from 'lastword/cluster';

const cluster = await listenInProcesses(new URL('./service.js', import.meta.url), { port: 0, size: 2 });
process.on('SIGINT', async () => console.log(JSON.stringify(await cluster.close())));
console.log(JSON.stringify({ address: cluster.address(), pids: cluster.pids }));
