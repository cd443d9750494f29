import type { InspectionEvent } from 'xstate';
import type { Inspect } from '../connection/connection-options.js';

/** Where a viewer's `inspect` keeps its {@link RemoteInspection}. Registered, since an app may hold two copies of lastword. */
export const REMOTE_INSPECTION = Symbol.for('lastword.remoteInspection');

/** How a viewer shows the connections of other threads and processes. */
export interface RemoteInspection {
  /** The URL of a {@link WorkerInspectionModule}, for each worker to import. */
  readonly workerModule: string;
  /**
   * Shows a worker until the returned function is called. `ask` carries a request to the worker's `answer`, and the
   * answer back. It may reject, or never settle.
   */
  addWorker(name: string, ask: (request: unknown) => Promise<unknown>): () => void;
}

/** A worker's side of a viewer. */
export interface WorkerInspection {
  /** The `inspect` option of the worker's acceptors. */
  readonly inspect: (event: InspectionEvent) => void;
  /** Requests and answers survive structured cloning. */
  answer(request: unknown): unknown;
}

/** What {@link RemoteInspection.workerModule} exports. */
export interface WorkerInspectionModule {
  startWorkerInspection(): WorkerInspection;
}

/** Undefined for any inspector but the viewer of `lastword/inspect`. */
export function remoteInspectionOf(inspect: Inspect | undefined): RemoteInspection | undefined {
  return (inspect as { [REMOTE_INSPECTION]?: RemoteInspection } | undefined)?.[REMOTE_INSPECTION];
}
