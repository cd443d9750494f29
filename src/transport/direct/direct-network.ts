import net, { type Socket } from 'node:net';
import { isAnyAddress, localOf, NOWHERE, remoteOf, resetBeforeAccept } from '../endpoints.js';
import { listenForSockets, nodeNetwork, socketFlags, transportOf } from '../node-network.js';
import { SocketTransport } from '../socket-transport.js';
import type {
  BindOptions,
  Listener,
  ListenerEvents,
  ListenerInfo,
  Network,
  SocketOptions,
  Transport,
} from '../transport.js';
import { DirectTransport, type Origin } from './direct-transport.js';
import { listeningHandleOf, ownEndOf, peerOf, setOptions, takeHandle, type Handle } from './handles.js';

/** TCP and Unix sockets, on libuv's handles. node:net still binds and dials. */
export const directNetwork: Network = {
  ...nodeNetwork,
  listen,
  connect,
  wrapSocket,
};

/** The first client comes as a `net.Socket`, which leads to the listening handle. The rest come straight from that. */
async function listen(options: BindOptions, events: ListenerEvents): Promise<Listener> {
  let restoreNode: (() => void) | undefined;
  let isClosing = false;
  const listener = await listenForSockets(
    options,
    (socket, info) => {
      if (!isClosing) restoreNode ??= interceptClients(socket, info, options, events);
      events.onTransport(wrapSocket(socket, info, options));
    },
    (error) => events.onAcceptError(error),
  );
  return {
    ...listener,
    takeBacklog(done) {
      // The backlog is followed by the server's own events.
      isClosing = true;
      restoreNode?.();
      if (listener.takeBacklog) listener.takeBacklog(done);
      else done();
    },
  };
}

/** Takes over the accepting from the server of this socket. Returns the way to give it back. */
function interceptClients(
  first: Socket,
  listener: ListenerInfo,
  options: BindOptions,
  events: ListenerEvents,
): (() => void) | undefined {
  const listening = listeningHandleOf(first);
  if (!listening) return undefined;
  const origin = originOf(listener, options);
  // On Linux a client inherits the listener's options, which saves five system calls, unless it is in the backlog
  // already. A listener that was passed to us is not ours to change.
  const inherits = process.platform === 'linux' && options.fd === undefined && setOptions(listening, options);
  let withoutOptions = inherits ? options.backlog + 1 : Infinity;
  const { onconnection } = listening;
  listening.onconnection = (status, client) => {
    if (status !== 0) {
      onconnection.call(listening, status, client);
      return;
    }
    if (withoutOptions > 0) {
      withoutOptions--;
      setOptions(client, options);
    }
    events.onTransport(accepted(client, listener, origin));
  };
  return () => (listening.onconnection = onconnection);
}

/** Wraps an unread socket that this listener accepted, in this process or another, and that has these options. */
function wrapSocket(socket: Socket, listener: ListenerInfo, options: SocketOptions): Transport {
  const handle = takeHandle(socket);
  return handle ? accepted(handle, listener, originOf(listener, options)) : transportOf(socket, listener);
}

function originOf({ kind }: ListenerInfo, { noDelay, keepAlive }: SocketOptions): Origin {
  return { isTcp: kind === 'tcp', noDelay, keepAlive, dialled: undefined };
}

function accepted(handle: Handle, { address }: ListenerInfo, origin: Origin): DirectTransport {
  const remote = peerOf(handle);
  const local = isAnyAddress(address) ? (ownEndOf(handle) ?? NOWHERE) : address;
  const transport = new DirectTransport(handle, origin, remote ?? NOWHERE, local);
  if (origin.isTcp && !remote) transport.resetBeforeAccept = resetBeforeAccept();
  return transport;
}

function connect(options: SocketOptions): Transport {
  const { path, host, port = 0, noDelay, keepAlive } = options;
  const isTcp = path === undefined;
  const socket = net.connect({ ...socketFlags(options), ...(isTcp ? { host, port } : { path }) });
  const target = { address: path ?? host ?? '', port };
  const origin = { isTcp, noDelay, keepAlive, dialled: isTcp ? target.address : undefined };
  const dialling = new SocketTransport(socket, isTcp, target, NOWHERE);
  const transport = new DirectTransport(dialling, origin, target, NOWHERE);
  socket.once('connect', () => {
    transport.connected(isTcp ? remoteOf(socket) : target, localOf(socket), () => takeHandle(socket));
  });
  return transport;
}
