import type { ResourceLimits } from 'node:worker_threads';
import { logFault } from '../../core/connection/fault-log.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { StateError } from '../../base/errors.js';
import { moduleUrl } from '../../handlers/from-module.js';
import type { WorkerCounts } from '../../handlers/status/sources.js';
import type { Strategy } from '../../core/serving/strategy.js';
import { fields, rule } from '../../base/option-checks.js';
import { poolChecks, poolSettings, type PoolOptions } from '../pool/pool-options.js';
import { startThreadPool, type ThreadPool } from './thread-pool.js';

/** The options of `inThreads`. */
export interface ThreadOptions extends PoolOptions {
  /** Each thread's heap and stack, as in node:worker_threads. A thread that passes them dies. Default: Node's. */
  resourceLimits?: ResourceLimits | undefined;
}

type Report = (error: unknown) => void;

const megabytes = rule(
  (value) => typeof value === 'number' && value > 0,
  'use a number of megabytes above 0',
);
const checkOptions = fields({
  ...poolChecks,
  resourceLimits: fields({
    maxOldGenerationSizeMb: megabytes,
    maxYoungGenerationSizeMb: megabytes,
    codeRangeSizeMb: megabytes,
    stackSizeMb: megabytes,
  }),
});

const log: Report = (error) => {
  logFault(error, { stage: 'serve', connection: undefined });
};

/**
 * Runs a handler module in a pool of worker threads. The module is one that `fromModule` takes. Sockets, limits and
 * timeouts stay on this thread. The threads start when the acceptor opens, and end when it has closed.
 *
 * @example
 * listen({ port: 7000, handler: inThreads(new URL('./primes.js', import.meta.url), { size: 4 }) });
 */
export function inThreads(
  module: string | URL,
  options: ThreadOptions = {},
): Strategy & { readonly workers: WorkerCounts } {
  const url = moduleUrl(module);
  checkOptions(options);
  const settings = { ...poolSettings(options), url, resourceLimits: options.resourceLimits };
  /** Acceptors that share the strategy share its threads. */
  let users = 0;
  let starting: Promise<ThreadPool> | undefined;
  let pool: ThreadPool | undefined;
  let tell = log;

  return {
    waitForHandlers: true,
    get workers() {
      return pool?.counts() ?? { size: settings.size, running: 0, blocked: 0, died: 0 };
    },
    async start(report: Report = log) {
      tell = report;
      users++;
      starting ??= startThreadPool(settings, (error) => tell(error));
      try {
        pool = await starting;
      } catch (error) {
        if (--users === 0) starting = undefined;
        throw error;
      }
    },
    make() {
      const running = pool;
      if (!running) throw new StateError(`The threads of ${url} are not running: call start() first.`);
      return (connection) => {
        running.serve(channelOf(connection));
      };
    },
    async stop() {
      const running = pool;
      if (!running || --users > 0) return;
      pool = starting = undefined;
      await running.stop();
    },
  };
}
