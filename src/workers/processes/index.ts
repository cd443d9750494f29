export { listenInProcesses } from './listen-in-processes.js';
export type {
  Cluster,
  ClusterOptions,
  ClusterState,
  ClusterUpdate,
  RestartOptions,
  WorkerOverrides,
} from './cluster.js';
export type { ClusterEvent } from './cluster-event.js';
