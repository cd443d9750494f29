import cluster from 'node:cluster';
import { StateError } from '../../base/errors.js';
import type { Cluster, ClusterOptions } from './cluster.js';
import { clusterSettings } from './cluster-options.js';
import { RunningCluster } from './primary.js';

/**
 * Listens in this process, and serves in several others. The module's default export is anything that `handler`
 * takes. It may also export `init(args)`, which returns the options of each worker's acceptor, and `fini()`.
 *
 * @example
 * const cluster = await listenInProcesses(new URL('./primes.js', import.meta.url), { port: 7000, size: 4 });
 * process.on('SIGHUP', () => void cluster.restart().catch(console.error));
 */
export async function listenInProcesses(module: string | URL, options: ClusterOptions): Promise<Cluster> {
  const settings = clusterSettings(module, options);
  if (!cluster.isPrimary) throw new StateError('A worker of node:cluster cannot start workers of its own.');
  const running = new RunningCluster(settings);
  await running.open();
  return running;
}
