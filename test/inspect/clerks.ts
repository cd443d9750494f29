import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listenInProcesses } from 'lastword/cluster';
import { afterTest, scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { until } from '../support/waiting.ts';

/** A cluster of two workers, each with at least one client. */
export async function startClerks(inspect) {
  const faults = [];
  const module = new URL('./clerk-service.js', import.meta.url);
  const cluster = await listenInProcesses(module, {
    port: 0,
    size: 2,
    inspect,
    onError: (error) => faults.push(error),
  });
  afterTest(() => cluster.close({ timeout: 0 }));
  const clients = [];
  while (new Set(clients.map(({ text }) => text)).size < 2) {
    const client = await dial(cluster.address());
    await until(() => client.text.endsWith('\n'));
    clients.push(client);
  }
  /** Blocks the worker of the first client. Returns the way to free it. */
  function block() {
    const file = join(scratchFolder(), 'free');
    const free = () => writeFileSync(file, '');
    afterTest(free);
    clients[0].write(`block ${file}\n`);
    return free;
  }
  return { cluster, clients, block };
}
