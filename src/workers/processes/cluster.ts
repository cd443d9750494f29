import type { DrainOptions, DrainResult } from '../../core/acceptor/acceptor.js';
import type { ListenAddress, PortOptions } from '../../core/acceptor/listen-options.js';
import type { PoolOptions } from '../pool/pool-options.js';
import type { Endpoint } from '../../transport/transport.js';

/** The options of `listenInProcesses`. Limits, timeouts and TLS come from the module's `init`, for each worker. */
export interface ClusterOptions
  extends ListenAddress, PoolOptions, Pick<PortOptions, 'name' | 'backlog' | 'reusePort' | 'ipv6Only'> {
  /** Each worker's `init` gets a structured clone of it. Default `{}`. */
  args?: Readonly<Record<string, unknown>> | undefined;
  /** Told of a worker that dies or fails to start again, and of a client that found none. By default it prints. */
  onError?: ((error: unknown) => void) | undefined;
  /** Closes the cluster. */
  signal?: AbortSignal | undefined;
}

/** A listening port, and the processes that serve it. */
export interface Cluster extends AsyncDisposable {
  /** The process ids of the workers that take clients now. */
  readonly pids: readonly number[];
  address(): Endpoint;
  /** One line for a person: name, address, state and workers. */
  info(): string;
  /**
   * Replaces the workers one by one, with the module as it now is on disk. Each old one drains, for at most `timeout`
   * (default 10,000 ms), once its successor is ready. If one fails to start, this rejects and the old ones stay.
   */
  restart(options?: DrainOptions): Promise<DrainResult>;
  /**
   * Stops listening, drains every worker, and resolves when the last has exited. Connections still open after
   * `timeout` (default 10,000 ms) are cut. A second call can only shorten the wait.
   */
  close(options?: DrainOptions): Promise<DrainResult>;
}
