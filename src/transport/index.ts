export type { Clock } from '../engine/clock.js';
export type {
  BindOptions,
  Listener,
  ListenerEvents,
  Network,
  SocketOptions,
  TlsRole,
  Transport,
  TransportEvents,
} from './transport.js';
