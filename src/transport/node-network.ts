import { once } from 'node:events';
import net, { type Server, type Socket } from 'node:net';
import { codeOf } from '../base/errors.js';
import { backlogOf, acceptBacklog, backlogsTaken } from './backlog.js';
import { socketLimit } from './descriptor-limit.js';
import { isAnyAddress, listeningAt, localOf, NOWHERE, remoteOf, resetBeforeAccept } from './endpoints.js';
import { LateKeepAlive } from './late-keep-alive.js';
import { bindWithMode, ownSocketFile, removeStaleSocket } from './unix-socket-file.js';
import { SocketTransport } from './socket-transport.js';
import type {
  BindOptions,
  Listener,
  ListenerEvents,
  ListenerInfo,
  Network,
  SocketOptions,
} from './transport.js';
import { descriptorOf, forgetAddresses } from './node-internals.js';

/** TCP and Unix sockets, by node:net. */
export const nodeNetwork: Network = { socketLimit, listen, connect };

async function listen(options: BindOptions, events: ListenerEvents): Promise<Listener> {
  const late = options.keepAlive === false ? undefined : new LateKeepAlive(options.keepAlive);
  const listener = await listenForSockets(
    { ...options, keepAlive: false },
    (socket, info) => {
      const transport = transportOf(socket, info);
      late?.add(transport);
      events.onTransport(transport);
    },
    (error) => events.onAcceptError(error),
  );
  return {
    ...listener,
    close() {
      listener.close();
      late?.sweep();
    },
  };
}

/** Wraps a socket that this listener accepted, in this process or another. */
export function transportOf(socket: Socket, { kind, address }: ListenerInfo): SocketTransport {
  const isTcp = kind === 'tcp';
  const remote = isTcp ? remoteOf(socket) : NOWHERE;
  const local = isAnyAddress(address) ? localOf(socket, listeningAt) : address;
  forgetAddresses(socket);
  const transport = new SocketTransport(socket, isTcp, remote, local);
  if (isTcp && remote.port === 0) transport.resetBeforeAccept = resetBeforeAccept();
  return transport;
}

/** Binds, and gives each client as a bare socket that has not been read. */
export async function listenForSockets(
  options: BindOptions,
  onSocket: (socket: Socket, listener: ListenerInfo) => void,
  onError: (error: Error) => void,
): Promise<Listener> {
  const server = net.createServer({ ...socketFlags(options), pauseOnConnect: true });
  try {
    await bind(server, options).catch(async (error: unknown) => {
      if (codeOf(error) !== 'EADDRINUSE') throw error;
      // An acceptor that was closed a moment ago may still be taking its backlog.
      await backlogsTaken();
      await bind(server, options);
    });
  } catch (error) {
    const { path } = options;
    if (codeOf(error) !== 'EADDRINUSE' || path === undefined || !(await removeStaleSocket(path))) throw error;
    await bind(server, options);
  }

  // An inherited Unix socket has no address that Node knows.
  const bound = server.address() ?? options.path ?? '';
  const isTcp = typeof bound !== 'string';
  const address = Object.freeze(
    isTcp ? { address: bound.address, port: bound.port } : { address: bound, port: 0 },
  );
  const file = options.path === undefined ? undefined : ownSocketFile(options.path);
  const waiting = (): number | undefined => (isTcp ? backlogOf(server, address.address) : undefined);
  let stopSweep: (() => void) | undefined;
  const close = (): void => {
    stopSweep?.();
    server.close();
  };
  const listener = {
    kind: isTcp ? 'tcp' : 'unix',
    address,
    fd: descriptorOf(server),
    close: file ? () => file.close(close) : close,
    leftInBacklog: () => (stopSweep ? (waiting() ?? 0) : 0),
    takeBacklog(done: () => void) {
      // The backlog of an inherited socket stays with whoever passed it on, for the next process to serve.
      if (options.fd !== undefined || waiting() === 0) {
        done();
        return;
      }
      file?.remove();
      stopSweep = acceptBacklog(server, options.backlog, done);
    },
  };
  server.on('connection', (socket) => onSocket(socket, listener));
  server.on('error', onError);
  return listener;
}

async function bind(server: Server, options: BindOptions): Promise<void> {
  const { fd, path, mode, port, host, backlog, ipv6Only, reusePort } = options;
  // Under node:cluster, every worker would otherwise get the same "free" port.
  const exclusive = port === 0;
  // Node reads the backlog of an inherited descriptor from the second argument alone.
  if (fd !== undefined) server.listen({ fd }, backlog);
  else if (path !== undefined && mode !== undefined) server.listen(bindWithMode(path, mode), backlog);
  else
    server.listen(
      path === undefined ? { port, host, backlog, ipv6Only, reusePort, exclusive } : { path, backlog },
    );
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

/** The options of a socket, as node:net takes them. */
export function socketFlags({ noDelay, keepAlive }: SocketOptions) {
  return {
    allowHalfOpen: true,
    noDelay,
    keepAlive: keepAlive !== false,
    keepAliveInitialDelay: keepAlive === false ? 0 : keepAlive,
  };
}
