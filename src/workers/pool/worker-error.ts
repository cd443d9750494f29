import { LastwordError, recogniseAcrossCopies } from '../../base/errors.js';

/** A worker ended unasked, was blocked, did not start or end in time, was not there for a client, or left work undone. */
export class WorkerError extends LastwordError<
  | 'ERR_WORKER_DIED'
  | 'ERR_WORKER_BLOCKED'
  | 'ERR_WORKER_ENTRY_MISSING'
  | 'ERR_WORKER_START_TIMEOUT'
  | 'ERR_WORKER_STOP_TIMEOUT'
  | 'ERR_WORKER_UNAVAILABLE'
  | 'ERR_WORK_ABANDONED'
> {}

recogniseAcrossCopies(WorkerError, 'WorkerError');
