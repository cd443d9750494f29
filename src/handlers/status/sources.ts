import type { Stats } from '../../core/acceptor/stats-counter.js';

/** The workers of a cluster or of a pool of threads. */
export interface WorkerCounts {
  /** How many there should be. */
  readonly size: number;
  /** How many have started and not ended or retired, blocked ones included. */
  readonly running: number;
  /** How many of those have not answered for a second. */
  readonly blocked: number;
  /** How many have ended unasked, or were killed at `blockTimeout`, since the start. */
  readonly died: number;
}

/** An acceptor, a cluster, or the result of `inThreads`. */
export interface StatusSource {
  readonly state?: string;
  readonly stats?: Stats;
  readonly workers?: WorkerCounts;
}

export type NamedSource = readonly [name: string, source: StatusSource];

/** Why a new client would not be served, if it would not. A full service is at work, and so it is ready. */
export function whyNotReady({ state, workers }: StatusSource): string | undefined {
  const running = state === undefined || /^listening\.(accepting|full|unavailable)$/.test(state);
  if (!running) return state.replace('listening.', '');
  if (workers?.running === 0) return 'no worker is running';
  if (workers && workers.blocked === workers.running) return 'every worker is blocked';
  return undefined;
}
