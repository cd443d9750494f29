import { availableParallelism } from 'node:os';
import { duration, durationOrOff, integer } from '../../base/option-checks.js';

/** The options that pools of threads and of processes share. Times are in milliseconds. */
export interface PoolOptions {
  /** How many workers, up to 1,024. Default: `os.availableParallelism()`. */
  size?: number | undefined;
  /** For a worker to load its module and start. Default 30,000. */
  startTimeout?: number | undefined;
  /** For a client to find a worker that is not blocked, dead or out of descriptors. Default 60,000. */
  waitTimeout?: number | undefined;
  /** For a worker to end once its connections and handlers are over. It is then killed. Default 5,000. */
  stopTimeout?: number | undefined;
  /** For a worker whose event loop does not turn. It is then killed and replaced. Default `Infinity`: off. */
  blockTimeout?: number | undefined;
}

export const poolChecks = {
  size: integer(1, 1024),
  startTimeout: duration,
  waitTimeout: duration,
  stopTimeout: duration,
  blockTimeout: durationOrOff,
};

/** Fills in the defaults. */
export function poolSettings(options: PoolOptions) {
  return {
    size: options.size ?? availableParallelism(),
    startTimeout: options.startTimeout ?? 30_000,
    waitTimeout: options.waitTimeout ?? 60_000,
    stopTimeout: options.stopTimeout ?? 5_000,
    blockTimeout: options.blockTimeout ?? Infinity,
  };
}

export type PoolSettings = ReturnType<typeof poolSettings>;
