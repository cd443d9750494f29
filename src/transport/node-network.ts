import { once } from 'node:events';
import net, { type Server, type Socket } from 'node:net';
import { codeOf } from '../errors.js';
import { socketLimit } from './descriptors.js';
import { removeStaleSocket, sparingOthers } from './socket-file.js';
import { SocketTransport } from './socket-transport.js';
import type { BindOptions, Endpoint, Listener, ListenerEvents, Network, SocketOptions } from './transport.js';
import { descriptorOf } from './undocumented.js';

const NOWHERE: Endpoint = Object.freeze({ address: '', port: 0 });

/** TCP and Unix sockets, by node:net. */
export const nodeNetwork: Network = { socketLimit, listen, connect };

async function listen(options: BindOptions, events: ListenerEvents): Promise<Listener> {
  const server = net.createServer({ ...socketFlags(options), pauseOnConnect: true });
  try {
    await bind(server, options);
  } catch (error) {
    const { path } = options;
    if (codeOf(error) !== 'EADDRINUSE' || path === undefined || !(await removeStaleSocket(path))) throw error;
    await bind(server, options);
  }

  // An inherited Unix socket has no address that Node knows.
  const bound = server.address() ?? '';
  const isTcp = typeof bound !== 'string';
  const address = Object.freeze(
    isTcp ? { address: bound.address, port: bound.port } : { address: bound, port: 0 },
  );
  const anyAddress = address.address === '0.0.0.0' || address.address === '::';
  server.on('connection', (socket) => {
    const remote = isTcp ? remoteOf(socket) : NOWHERE;
    events.onTransport(new SocketTransport(socket, isTcp, remote, anyAddress ? localOf(socket) : address));
  });
  server.on('error', (error) => {
    events.onAcceptError(error);
  });
  const close = (): void => void server.close();
  return {
    kind: isTcp ? 'tcp' : 'unix',
    address,
    fd: descriptorOf(server),
    close: options.path === undefined ? close : sparingOthers(options.path, close),
  };
}

async function bind(server: Server, options: BindOptions): Promise<void> {
  const { fd, path, port, host, backlog, ipv6Only, reusePort } = options;
  // Node reads the backlog of an inherited descriptor from the second argument alone.
  if (fd !== undefined) server.listen({ fd }, backlog);
  else server.listen(path === undefined ? { port, host, backlog, ipv6Only, reusePort } : { path, backlog });
  await once(server, 'listening');
}

function connect(options: SocketOptions): SocketTransport {
  const { path, host, port = 0 } = options;
  const isTcp = path === undefined;
  const socket = net.connect({ ...socketFlags(options), ...(isTcp ? { host, port } : { path }) });
  const target = { address: path ?? host ?? '', port };
  const transport = new SocketTransport(socket, isTcp, target, NOWHERE);
  socket.once('connect', () => {
    transport.connected(isTcp ? remoteOf(socket) : target, localOf(socket));
  });
  return transport;
}

function socketFlags({ noDelay, keepAlive }: SocketOptions) {
  return {
    allowHalfOpen: true,
    noDelay,
    keepAlive: keepAlive !== false,
    keepAliveInitialDelay: keepAlive === false ? 0 : keepAlive,
  };
}

/** Read at once: the kernel forgets the peer's address when it resets. */
function remoteOf(socket: Socket): Endpoint {
  return { address: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 };
}

function localOf(socket: Socket): Endpoint {
  return { address: socket.localAddress ?? '', port: socket.localPort ?? 0 };
}
