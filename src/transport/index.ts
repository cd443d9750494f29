export type { Clock } from '../base/clock.js';
export type {
  BindOptions,
  LastInput,
  Listener,
  ListenerEvents,
  Network,
  SocketControls,
  SocketOptions,
  TlsRole,
  Transport,
  TransportEvents,
} from './transport.js';
