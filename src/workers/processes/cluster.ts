import type { Observable } from 'rxjs';
import type { DrainOptions, DrainResult } from '../../core/acceptor/acceptor.js';
import type { AcceptorOptions, AcceptorUpdate } from '../../core/acceptor/acceptor-options.js';
import type { ListenAddress, PortOptions } from '../../core/acceptor/listen-options.js';
import type { Stats } from '../../core/acceptor/stats-counter.js';
import type { Chunk } from '../../core/connection/connection.js';
import type { WorkerCounts } from '../../handlers/status/sources.js';
import type { PoolOptions } from '../pool/pool-options.js';
import type { Endpoint } from '../../transport/transport.js';
import type { ClusterEvent } from './cluster-event.js';

/** The states of a cluster. It is `unavailable` while every worker is blocked or dead, and `full` while all others are full. */
export type ClusterState =
  `listening.${'accepting' | 'full' | 'suspended' | 'unavailable'}` | 'draining' | 'closed';

/** What a cluster's `update` can change: what an acceptor's can, as far as it is plain data. Limits are per worker. */
export interface ClusterUpdate extends Omit<AcceptorUpdate, 'admit' | 'onError' | 'onAcceptError'> {
  refusal?: Chunk | undefined;
  farewell?: Chunk | undefined;
}

/** Options of each worker's acceptor that win over those from `init`. `timeouts` and `queue` win key by key. */
export interface WorkerOverrides
  extends ClusterUpdate, Pick<AcceptorOptions, 'noDelay' | 'keepAlive' | 'keepAliveInitialDelay'> {}

/** The options of `listenInProcesses`. Limits, timeouts and TLS come from the module's `init`, for each worker. */
export interface ClusterOptions
  extends ListenAddress, PoolOptions, Pick<PortOptions, 'name' | 'backlog' | 'reusePort' | 'ipv6Only'> {
  /** Each worker's `init` gets a structured clone of it. Default `{}`. */
  args?: Readonly<Record<string, unknown>> | undefined;
  /** Plain data that wins over what `init` returns. Default: none. */
  overrides?: WorkerOverrides | undefined;
  /** Starts as after `suspend()`. Default `false`. */
  suspended?: boolean | undefined;
  /** The `inspect` of a viewer from `lastword/inspect`, which then shows every worker. Default: none. */
  inspect?: PortOptions['inspect'];
  /** Told of a worker that dies or fails to start again, and of a client that found none. By default it prints. */
  onError?: ((error: unknown) => void) | undefined;
  /** Closes the cluster. */
  signal?: AbortSignal | undefined;
}

/** The options of `restart`. What is left out stays as it is. New `overrides` also end every earlier `update`. */
export interface RestartOptions extends DrainOptions, Pick<ClusterOptions, 'args' | 'overrides' | 'size'> {
  /** Another module, as `listenInProcesses` takes it. */
  module?: string | URL | undefined;
}

/** A listening port, and the processes that serve it. */
export interface Cluster extends AsyncDisposable {
  /** The process ids of the workers that take clients now. */
  readonly pids: readonly number[];
  readonly workers: WorkerCounts;
  readonly state: ClusterState;
  /** The state now, then each change. It completes when the cluster has closed. */
  readonly state$: Observable<ClusterState>;
  /** Summed over all workers, past ones included, and about half a second old. A blocked worker's part is older. */
  readonly stats: Stats;
  /** What happens to the workers and their connections. It completes when the cluster has closed. */
  readonly events$: Observable<ClusterEvent>;
  /** `events$` without the steps of connections that go well, which then never leave the workers. */
  readonly notableEvents$: Observable<ClusterEvent>;
  address(): Endpoint;
  /** One line for a person: name, address, state and workers. */
  info(): string;
  /** Changes every worker's acceptor, now and after its replacement. A wrong option throws, and changes nothing. */
  update(changes: ClusterUpdate): void;
  /** Suspends every worker's acceptor, now and after its replacement. */
  suspend(options?: { connections?: boolean | undefined }): void;
  /** Undoes `suspend`. */
  resume(): void;
  /**
   * Replaces the workers one by one, with the module as it now is on disk. Each old one drains, for at most `timeout`
   * (default 10,000 ms), once its successor is ready. If one fails to start, this rejects and the old ones stay.
   *
   * With `module`, `args`, `overrides` or `size`, it is all or nothing: no old worker is touched until every new one
   * is ready.
   */
  restart(options?: RestartOptions): Promise<DrainResult>;
  /**
   * Stops listening, drains every worker, and resolves when the last has exited. Connections still open after
   * `timeout` (default 10,000 ms) are cut. A second call can only shorten the wait.
   */
  close(options?: DrainOptions): Promise<DrainResult>;
}
