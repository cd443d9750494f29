export {
  awkwardPeers,
  halfClosingPeers,
  interruptedPeers,
  resettingPeers,
  slowPeers,
  splitPeers,
} from './arbitraries.js';
export { checkProtocol } from './check/check-protocol.js';
export { play } from './play.js';
export { simulate } from './simulate.js';
export { SimulatedNetwork } from './simulated-network.js';
export { VirtualClock } from './virtual-clock.js';

export type { CheckOptions, CheckResult } from './check/check-protocol.js';
export type { Finding } from './check/finding.js';
export type { PeerStep } from './peer-steps.js';
export type { SimulatedPeer } from './peer.js';
export type { PlayResult } from './play.js';
export type { ObservedPeer, Simulation, SimulationOptions } from './simulate.js';
export type { PeerScript, SimulatedNetworkOptions } from './simulated-network.js';
export type { TcpOptions } from './tcp-options.js';
