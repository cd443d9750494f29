/** What crosses between the primary and a worker. */
import type { DrainResult } from '../../core/acceptor/acceptor.js';
import { isObject } from '../../base/option-checks.js';
import type { WorkerStatus } from '../pool/pool-worker.js';
import type { ListenerInfo } from '../../transport/transport.js';

/** What a worker is to run. */
export interface Assignment {
  readonly url: string;
  readonly args: Readonly<Record<string, unknown>>;
  readonly name: string | undefined;
  readonly listener: ListenerInfo;
  readonly primary: number;
  readonly stopTimeout: number;
}

export type ToWorker =
  | readonly ['start', assignment: Assignment]
  | readonly ['ping']
  /** It comes with a socket. A full worker declines it, unless all have done so. */
  | readonly ['client', ticket: number, lastResort: boolean]
  /** `successor` says that the service goes on, so those who have no handler yet should still get one. */
  | readonly ['drain', timeout: number, successor: boolean];

export type ToPrimary =
  /** node:cluster drops what comes before the worker listens, so the worker speaks first. */
  | readonly ['hello']
  | WorkerStatus
  | readonly ['answer', ticket: number, taken: boolean, load: number]
  | readonly ['load', connections: number, working: number]
  | readonly ['replaceMe']
  | readonly ['drained', result: DrainResult];

/** The channel is the module's too, so our messages travel under a key of their own. */
export function wrap(message: ToWorker | ToPrimary): object {
  return { lastword: message };
}

export function unwrap(message: unknown): unknown {
  return isObject(message) && Array.isArray(message.lastword) ? message.lastword : undefined;
}
