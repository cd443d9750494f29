export { listenInProcesses } from './listen-in-processes.js';
export type { Cluster, ClusterOptions } from './cluster.js';
