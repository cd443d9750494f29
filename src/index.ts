/// <reference types="node" preserve="true" />
export { createAcceptor, listen } from './core/acceptor/listen.js';
export { listenOnce } from './core/acceptor/listen-once.js';
export * from './core/client/index.js';
export * from './framing/index.js';
export { respond } from './handlers/respond.js';
export { fromModule } from './handlers/from-module.js';
export { perConnection } from './core/serving/strategy.js';
export { WorkerError } from './workers/pool/worker-error.js';
export { inThreads } from './workers/threads/in-threads.js';
export { fromDecoder } from './handlers/protocol/from-decoder.js';
export { fromMachine, type FromMachineOptions } from './handlers/protocol/from-machine.js';
export { peersOf } from './handlers/protocol/peers-of.js';
export type { Peers } from './handlers/protocol/peers.js';
export { sharedActor, type SharedActor, type SharedActorOptions } from './handlers/protocol/shared-actor.js';
export { setupProtocol } from './handlers/protocol/setup-protocol.js';
export {
  AcceptError,
  ConnectionError,
  FrameError,
  LastwordError,
  OptionError,
  StateError,
} from './base/errors.js';

export type { Cause, Ending, FarewellCause, RefusalReason } from '../machines/connection.js';
export type {
  Acceptor,
  AcceptorActor,
  AcceptorDump,
  AcceptorEvent,
  AcceptorState,
  CloseOptions,
  DrainOptions,
  DrainResult,
} from './core/acceptor/acceptor.js';
export type {
  AcceptOptions,
  ListenOnceOptions,
  OneshotAcceptor,
  OneshotActor,
  OneshotEvent,
  OneshotState,
} from './core/acceptor/listen-once.js';
export type { Stats } from './core/acceptor/stats-counter.js';
export type {
  Chunk,
  Connection,
  ConnectionActor,
  ConnectionState,
  FaultSite,
  Handler,
  Input,
  Outcome,
  Reply,
  Stage,
} from './core/connection/connection.js';
export type { ServiceArgs, ServiceModule, ServiceOptions } from './workers/service-module-types.js';
export type { Transition } from './core/engine/transition-cache.js';
export type { WorkerCounts } from './handlers/status/sources.js';
export type { RespondOptions } from './handlers/respond.js';
export type {
  HandlerObject,
  HandlerSource,
  HostAcceptor,
  SharedActorStatus,
  Strategy,
  StrategyHost,
} from './core/serving/strategy.js';
export type { AcceptErrorAnswer, AcceptorOptions, AcceptorUpdate } from './core/acceptor/acceptor-options.js';
export type { Inspect, Timeouts } from './core/connection/connection-options.js';
export type { ListenAddress, Peer } from './core/acceptor/listen-options.js';
export type { ThreadOptions } from './workers/threads/in-threads.js';
export type { ProtocolNotice, ProtocolEvent, ProtocolInput } from './handlers/protocol/setup-protocol.js';
export type { ProxyInfo } from './transport/proxy-protocol/extensions.js';
export type { Endpoint, ListenerInfo, TlsInfo } from './transport/transport.js';
