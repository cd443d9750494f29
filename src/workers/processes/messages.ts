/** What crosses between the primary and a worker. */
import type { AcceptorState, DrainResult } from '../../core/acceptor/acceptor.js';
import type { Stats } from '../../core/acceptor/stats-counter.js';
import type { PackedError } from '../pool/packed-error.js';
import type { ClusterUpdate, WorkerOverrides } from './cluster.js';
import type { Interest, PackedEvent } from './event-forwarder.js';
import type { ListenerOptions } from './port-options.js';
import type { TicketSecrets } from './ticket-keys.js';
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
  /** Laid over the options from `init`, in order. */
  readonly overrides: readonly WorkerOverrides[];
  readonly tickets: TicketSecrets;
  /** Under `lastword serve`, how the port was asked for. `init` may then ask for no more, and the primary logs the faults. */
  readonly servedOn?: ListenerOptions | undefined;
  /** The module that answers the primary's viewer, if there is one. */
  readonly inspection: string | undefined;
}

/** What a worker obeys as soon as its acceptor is open, and before its first client. */
export type Order =
  | readonly ['update', changes: ClusterUpdate]
  | readonly ['suspend', connections: boolean]
  | readonly ['resume']
  | readonly ['watch', interest: Interest];

export type ToWorker =
  | readonly ['start', assignment: Assignment]
  | readonly ['ping']
  | readonly ['eventsTaken']
  | Order
  | readonly ['inspect', ticket: number, request: unknown]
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
  | readonly ['stats', stats: Stats, state: AcceptorState]
  | readonly ['events', events: readonly PackedEvent[], dropped: number]
  | readonly ['inspected', ticket: number, answer: unknown, error?: PackedError]
  | readonly ['replaceMe']
  | readonly ['finished']
  | readonly ['drained', result: DrainResult];

/** The channel is the module's too, so our messages travel under a key of their own. */
export function wrap(message: ToWorker | ToPrimary): object {
  return { lastword: message };
}

export function unwrap(message: unknown): unknown {
  return isObject(message) && Array.isArray(message.lastword) ? message.lastword : undefined;
}
