import type { Socket } from 'node:net';
import { boolean, fields, integer } from '../../base/option-checks.js';
import { StateError } from '../../base/errors.js';
import type { Connection } from '../../core/connection/connection.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { followRequestsOn } from '../http/follow-requests.js';
import { ConnectionSocket } from './connection-socket.js';

/** The options of `toSocket`. */
export interface ToSocketOptions {
  /** Whether the socket stays writable after the peer's FIN. Default `true`, as for a connection. */
  allowHalfOpen?: boolean | undefined;
  /** Bytes that the stream buffers in each direction. Default: that of Node's streams. */
  highWaterMark?: number | undefined;
}

const checkOptions = fields({ allowHalfOpen: boolean, highWaterMark: integer(0) });
const sockets = new WeakMap<Connection, Socket>();

/**
 * The connection as a `net.Socket`, for streams and for libraries that take one. It becomes the connection's reader,
 * and where Node would close it, it lingers. A second call gives the same socket.
 *
 * @example
 * listen({ port: 7000, handler: (connection) => {
 *   const socket = toSocket(connection);
 *   return pipeline(socket, createGzip(), socket);
 * } });
 */
export function toSocket(connection: Connection, options?: ToSocketOptions): Socket {
  if (options !== undefined) checkOptions(options);
  let socket = sockets.get(connection);
  if (socket && options)
    throw new StateError('This connection has its socket. Give options to the first call.');
  if (!socket) {
    const settings = { allowHalfOpen: options?.allowHalfOpen ?? true, highWaterMark: options?.highWaterMark };
    socket = new ConnectionSocket(channelOf(connection), settings).start();
    sockets.set(connection, socket);
    followRequestsOn(socket);
  }
  return socket;
}
