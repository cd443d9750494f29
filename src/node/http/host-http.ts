import { Server } from 'node:http';
import type { Handler } from '../../core/connection/connection.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { OptionError } from '../../base/errors.js';
import type { Strategy } from '../../core/serving/strategy.js';
import { drain } from './drain.js';
import { HostedSocket } from './hosted-socket.js';
import { Hosting } from './hosting.js';

const SETTINGS = { allowHalfOpen: true, fixed: true };
const hostings = new WeakMap<Server, Hosting>();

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
  const hosting = hostings.get(server) ?? new Hosting(server);
  hostings.set(server, hosting);
  const handler: Handler = (connection) => {
    // Called by another handler, it has had no `start`.
    if (!hosting.isStarted) hosting.start();
    hosting.announce();
    const channel = channelOf(connection);
    const socket = new HostedSocket(channel, SETTINGS).start();
    server.emit('connection', socket);
    // Only node:http's parser knows where a request begins, so the drain has no cutoff in bytes.
    channel.onDrain(
      () => drain(channel, socket),
      () => false,
    );
  };
  const strategy: Strategy = {
    start: (_report, host) => hosting.start(host?.acceptor),
    make: () => handler,
    stop: () => hosting.stop(),
  };
  return Object.assign(handler, strategy);
}
