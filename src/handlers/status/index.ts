export { statusHandler, type StatusHandler, type StatusOptions } from './status-handler.js';
export type { StatusSource, WorkerCounts } from './sources.js';
