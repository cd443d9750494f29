/** How a client of an adopted server is told no: by the server's own limits, and inside the server's own TLS. */
import { isIP } from 'node:net';
import type { Server as TlsServer } from 'node:tls';
import type { RefusalReason } from '../../../machines/connection.js';
import type { Connection } from '../../core/connection/connection.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { addressInfoOf } from '../address-info.js';
import type { HandleTransport } from './handle-transport.js';
import { newSocketOn, shakeHandsAs, type NodeServer } from './node-internals.js';

/** Before Node 21, a `maxConnections` of 0 is no limit. */
const LEAST_LIMIT = parseInt(process.versions.node) < 21 ? 1 : 0;

/** Why Node would close this client unserved, if it would. */
export function objectionOf(server: NodeServer, { remote }: Connection): RefusalReason | undefined {
  const limit = (server.maxConnections as number | null | undefined) ?? Infinity;
  if (limit >= LEAST_LIMIT && server._connections >= limit) return 'full';
  const family = server.blockList && isIP(remote.address);
  return family && server.blockList.check(remote.address, `ipv${family}`) ? 'denied' : undefined;
}

export function emitDrop(server: NodeServer, { remote, local }: Connection): void {
  if (local.port === 0) {
    server.emit('drop');
    return;
  }
  const [here, there] = [addressInfoOf(local), addressInfoOf(remote)];
  server.emit(
    'drop',
    Object.assign(Object.create(null) as object, {
      localAddress: here.address,
      localPort: here.port,
      localFamily: here.family,
      remoteAddress: there.address,
      remotePort: there.port,
      remoteFamily: there.family,
    }),
  );
}

/** Puts the server's TLS under what the connection writes next. `timeouts.handshake` bounds the handshake. */
export function secureRefusal(server: TlsServer, channel: HandlerChannel, transport: HandleTransport): void {
  transport.vacate();
  const plain = newSocketOn(transport.handle);
  const head = channel.takeInput();
  if (head.length > 0) plain.unshift(head);
  let over = false;
  const fail = (error = new Error('The TLS handshake before a refusal did not finish.')): void => {
    if (over) return;
    over = true;
    plain.destroy();
    transport.closedElsewhere();
    transport.events?.onError(error);
  };
  const timer = channel.clock.setTimeout(fail, channel.settings.delays.handshake);
  channel.when(
    ({ ending }) => ending !== null,
    () => {
      channel.clock.clearTimeout(timer);
      fail();
    },
  );
  // Half a handshake is no use, so until it is over the peer's FIN closes the socket.
  plain.allowHalfOpen = false;
  shakeHandsAs(server, plain, (error, secure) => {
    secure.allowHalfOpen = true;
    secure.on('error', () => undefined);
    // Node calls this from inside OpenSSL.
    setImmediate(() => {
      if (error || secure.destroyed) fail(error);
      else if (!over) transport.occupy(secure);
      over = true;
    });
  });
}
