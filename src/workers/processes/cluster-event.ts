import type { RefusalReason } from '../../../machines/connection.js';
import type { AcceptorState } from '../../core/acceptor/acceptor.js';
import type { ConnectionState, Outcome, Stage } from '../../core/connection/connection.js';
import type { Transition } from '../../core/engine/transition-cache.js';
import type { Endpoint } from '../../transport/transport.js';

/** Stands for a connection that is in another process. The `id` is unique in its worker. */
interface Client {
  readonly id: number;
  readonly remote: Endpoint;
}

/** An acceptor's event as plain data. */
export type PlainEvent =
  | ({ readonly type: 'acceptor.transition' } & Transition<AcceptorState>)
  | ({ readonly type: 'connection.transition' } & Client & Transition<ConnectionState>)
  | ({ readonly type: 'connection.accepted' | 'connection.activated' } & Client)
  | ({ readonly type: 'connection.refused'; readonly reason: RefusalReason } & Client)
  | ({ readonly type: 'connection.closed'; readonly outcome: Outcome } & Client)
  | ({ readonly type: 'connection.discarded'; readonly bytes: number } & Client)
  | ({ readonly type: 'error'; readonly error: unknown; readonly stage: Stage } & Partial<Client>);

type WorkerEvent =
  | { readonly type: 'worker.started' | 'worker.blocked' | 'worker.unblocked' }
  /** `connections` is how many it took with it. */
  | { readonly type: 'worker.died'; readonly error: unknown; readonly connections: number }
  /** `worker` now serves in place of `previous`. */
  | { readonly type: 'worker.replaced'; readonly previous: number }
  /** The worker had more events than it may send. `stats` still counts them. */
  | { readonly type: 'events.dropped'; readonly count: number };

/** What a cluster's `events$` emits. `worker` is a process id: the primary's own for a fault that is no worker's. */
export type ClusterEvent = (PlainEvent | WorkerEvent) & { readonly worker: number };

/** Whether a log would want it: all but transitions, and the steps of a connection that ends cleanly. */
export function isNotable(event: PlainEvent | WorkerEvent): boolean {
  switch (event.type) {
    case 'acceptor.transition':
    case 'connection.transition':
    case 'connection.accepted':
    case 'connection.activated':
      return false;
    case 'connection.closed':
      return event.outcome.ending !== 'clean';
    default:
      return true;
  }
}
