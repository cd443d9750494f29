/// <reference types="node" preserve="true" />
export { createAcceptor, listen } from './acceptor/listen.js';
export { listenOnce } from './acceptor/listen-once.js';
export { connect } from './connector/connect.js';
export { respond } from './framing/respond.js';
export { delimited } from './framing/delimited.js';
export { jsonLines } from './framing/json-lines.js';
export { lengthPrefixed } from './framing/length-prefixed.js';
export { lines } from './framing/lines.js';
export { fromModule } from './handlers/from-module.js';
export { perConnection } from './handlers/strategy.js';
export { WorkerError } from './pools/worker-error.js';
export { inThreads } from './threads/in-threads.js';
export { fromMachine } from './protocol/from-machine.js';
export { setupProtocol } from './protocol/setup-protocol.js';
export {
  AcceptError,
  ConnectionError,
  FrameError,
  LastwordError,
  OptionError,
  StateError,
} from './errors.js';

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
} from './acceptor/acceptor.js';
export type {
  AcceptOptions,
  ListenOnceOptions,
  OneshotAcceptor,
  OneshotActor,
  OneshotEvent,
  OneshotState,
} from './acceptor/listen-once.js';
export type { Stats } from './acceptor/tally.js';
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
} from './connection/connection.js';
export type { ServiceArgs, ServiceModule, ServiceOptions } from './options/service.js';
export type { ConnectOptions } from './connector/connect.js';
export type { Transition } from './engine/chart.js';
export type { Codec, Decoder, Frame } from './framing/codec.js';
export type { DelimitedOptions } from './framing/delimited.js';
export type { JsonLinesOptions } from './framing/json-lines.js';
export type { LengthPrefixedOptions } from './framing/length-prefixed.js';
export type { LinesOptions } from './framing/lines.js';
export type { RespondOptions } from './framing/respond.js';
export type { HandlerObject, HandlerSource, Strategy } from './handlers/strategy.js';
export type { AcceptErrorAnswer, AcceptorOptions, AcceptorUpdate } from './options/acceptor-options.js';
export type { Inspect, Timeouts } from './options/connection-options.js';
export type { ListenAddress, Peer } from './options/listen-options.js';
export type { ThreadOptions } from './threads/in-threads.js';
export type { ProtocolEvent, ProtocolInput } from './protocol/setup-protocol.js';
export type { Endpoint, ListenerInfo, TlsInfo } from './transport/transport.js';
