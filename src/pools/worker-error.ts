import { LastwordError, recogniseAcrossCopies } from '../errors.js';

/** A worker thread or process ended unasked, did not start or end in time, or was not there for a client. */
export class WorkerError extends LastwordError<
  'ERR_WORKER_DIED' | 'ERR_WORKER_START_TIMEOUT' | 'ERR_WORKER_STOP_TIMEOUT' | 'ERR_WORKER_UNAVAILABLE'
> {}

recogniseAcrossCopies(WorkerError, 'WorkerError');
