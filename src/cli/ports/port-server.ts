import type { DrainResult } from '../../core/acceptor/acceptor.js';
import type { Inspect } from '../../core/connection/connection-options.js';
import type { StatusSource } from '../../handlers/status/sources.js';
import type { Endpoint } from '../../transport/transport.js';
import type { Log } from '../log/log.js';

/** What all the ports of one `serve` share. */
export interface PortContext {
  /** How long a drain may take, in milliseconds. */
  readonly timeout: number;
  readonly inspect: Inspect | undefined;
  readonly log: Log;
  /** A service has failed to stop. */
  onFailedStop(): void;
  /** An acceptor has closed, asked or not. */
  onClosed(): void;
}

/** A change of which all that can fail is done. One of the two follows. */
export interface Change {
  commit(): void;
  undo(): Promise<unknown>;
}

/** What serves the clients of a port: an acceptor in this process, or a cluster. */
export interface PortServer<Plan> {
  readonly status: StatusSource;
  readonly listening: boolean;
  address(): Endpoint;
  /** As an acceptor's or a cluster's, without the name. */
  info(): string;
  /** Gets ready to serve a plan. The first call binds. New clients see nothing of it before the commit. */
  prepare(plan: Plan): Promise<Change>;
  /** Drains, because another server has taken the port. Clients that have no handler yet should still get one. */
  retire(): Promise<DrainResult>;
  close(): Promise<DrainResult>;
  /** Resets every connection. */
  force(): Promise<unknown>;
}
