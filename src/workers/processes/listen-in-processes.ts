import cluster from 'node:cluster';
import { serialize } from 'node:v8';
import { OptionError, StateError } from '../../base/errors.js';
import { moduleUrl } from '../../handlers/from-module.js';
import { fields, isObject } from '../../base/option-checks.js';
import { addressChecks, listenChecks, listenSettings } from '../../core/acceptor/listen-options.js';
import { poolChecks, poolSettings } from '../pool/pool-options.js';
import type { Cluster, ClusterOptions } from './cluster.js';
import { RunningCluster } from './primary.js';

function cloneable(value: unknown, name: string): void {
  if (!isObject(value)) throw new OptionError(name, typeof value, 'use an object');
  try {
    // As the channel will, which takes less than `structuredClone` does.
    serialize(value);
  } catch (cause) {
    throw new OptionError(
      name,
      Object.keys(value),
      'use plain data, with no function, key object or shared memory in it',
      { cause },
    );
  }
}

const { name, backlog, reusePort, ipv6Only, onError, signal } = listenChecks;
const checkOptions = fields({
  ...addressChecks,
  ...poolChecks,
  ...{ name, backlog, reusePort, ipv6Only, onError, signal },
  args: cloneable,
});

/**
 * Listens in this process, and serves in several others. The module's default export is anything that `handler`
 * takes. It may also export `init(args)`, which returns the options of each worker's acceptor, and `fini()`.
 *
 * @example
 * const cluster = await listenInProcesses(new URL('./primes.js', import.meta.url), { port: 7000, size: 4 });
 * process.on('SIGHUP', () => void cluster.restart().catch(console.error));
 */
export async function listenInProcesses(module: string | URL, options: ClusterOptions): Promise<Cluster> {
  const url = moduleUrl(module);
  checkOptions(options);
  if (!cluster.isPrimary) throw new StateError('A worker of node:cluster cannot start workers of its own.');
  const { bind, name, onError, signal } = listenSettings(options);
  const args = structuredClone(options.args ?? {});
  return RunningCluster.open({ ...poolSettings(options), url, args, bind, name, onError, signal });
}
