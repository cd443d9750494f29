import { channel as diagnosticsChannel } from 'node:diagnostics_channel';
import { Server as HttpServer } from 'node:http';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { HostedSocket } from '../http/hosted-socket.js';
import { ConnectionSocket } from '../socket/connection-socket.js';
import type { NodeServer } from './node-internals.js';

const accepted = diagnosticsChannel('net.server.socket');

/** Gives a server a socket whose bytes pass through the runtime, set up as node:net sets up its own. */
export function emitDrivenSocket(server: NodeServer, channel: HandlerChannel): void {
  const settings = { allowHalfOpen: server.allowHalfOpen, highWaterMark: server.highWaterMark };
  const Driven = (server as object) instanceof HttpServer ? HostedSocket : ConnectionSocket;
  const socket = Object.assign(new Driven(channel, settings), { server, _server: server });
  if (server.pauseOnConnect) socket.pause();
  if (server.noDelay) socket.setNoDelay(true);
  if (server.keepAlive) socket.setKeepAlive(true, server.keepAliveInitialDelay * 1000);
  server._connections++;
  server.emit('connection', socket.start());
  if (accepted.hasSubscribers) accepted.publish({ socket });
}
