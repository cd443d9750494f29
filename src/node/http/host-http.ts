import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Server, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Handler } from '../../core/connection/connection.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { OptionError } from '../../base/errors.js';
import type { Strategy } from '../../core/serving/strategy.js';
import { drain } from './drain.js';
import { HostedSocket } from './hosted-socket.js';

/** Unlike the `request` event, it comes before the application, and for `Expect` too. */
const REQUEST_START = 'http.server.request.start';
const RESPONSE_FINISH = 'http.server.response.finish';

/** How many acceptors host each server. */
const hosts = new WeakMap<Server, number>();
let hosted = 0;

function onRequest(message: unknown): void {
  const { socket, request, response } = message as {
    socket: unknown;
    request: IncomingMessage;
    response: ServerResponse;
  };
  if (socket instanceof HostedSocket) socket.onRequest(request, response);
}

function onFinish(message: unknown): void {
  const { socket, request } = message as { socket: unknown; request: IncomingMessage };
  if (socket instanceof HostedSocket) socket.onFinish(request);
}

function start(server: Server): void {
  const before = hosts.get(server) ?? 0;
  // Node enforces headersTimeout and requestTimeout only once it has seen this.
  if (before === 0 && !server.listening) server.emit('listening');
  hosts.set(server, before + 1);
  if (hosted++ > 0) return;
  subscribe(REQUEST_START, onRequest);
  subscribe(RESPONSE_FINISH, onFinish);
}

function stop(server: Server): void {
  const left = (hosts.get(server) ?? 1) - 1;
  hosts.set(server, left);
  if (--hosted === 0) {
    unsubscribe(REQUEST_START, onRequest);
    unsubscribe(RESPONSE_FINISH, onFinish);
  }
  // It stops the timer behind those timeouts.
  if (left === 0 && !server.listening) server.close();
}

/**
 * Turns a node:http server into a handler. Do not call the server's own `listen`: it gets `listening` when the
 * acceptor opens, and `close` when it has drained.
 *
 * @example
 * const acceptor = await listen({ port: 8080, handler: hostHttp(http.createServer(app)) });
 */
export function hostHttp(server: Server): Handler {
  if (!(server instanceof Server)) {
    throw new OptionError(
      'server',
      server,
      'use http.createServer(app); for HTTPS, give the acceptor the tls option',
    );
  }
  const handler: Handler = (connection) => {
    // Called by another handler, it has had no `start`.
    if (!hosts.get(server)) start(server);
    const channel = channelOf(connection);
    const socket = new HostedSocket(channel);
    server.emit('connection', socket);
    // Only node:http's parser knows where a request begins, so the drain has no cutoff in bytes.
    channel.onDrain(
      () => drain(channel, socket),
      () => false,
    );
  };
  const strategy: Strategy = { start: () => start(server), make: () => handler, stop: () => stop(server) };
  return Object.assign(handler, strategy);
}
