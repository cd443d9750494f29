import { isIP, type Socket } from 'node:net';
import type { Server, TLSSocket, TlsOptions } from 'node:tls';
import { LONGEST_DELAY } from '../engine/clock.js';
import { faultOn, guardedCallbacks } from './tls-callbacks.js';
import type { TlsInfo, TlsRole } from './transport.js';
import { socketUnder } from './undocumented.js';

/** How a handshake ends: one of the two is called. */
export interface Handshake {
  secured(socket: TLSSocket): void;
  failed(error: Error): void;
}

/** Asked for on use, so that a program without TLS does not carry it on its heap. */
const tls = () => process.getBuiltinModule('node:tls');

const servers = new WeakMap<TlsOptions, Server>();
const handshakes = new WeakMap<Socket, Handshake>();

/**
 * A `tls.Server` that never listens. It brings Node's own SNI, ALPN, session tickets and checks of client
 * certificates. There is one for each options object. It throws on a bad key or certificate.
 */
export function tlsServerFor(options: TlsOptions): Server {
  let server = servers.get(options);
  if (!server) {
    // The connection machine times the handshake.
    server = tls().createServer({
      ...options,
      ...guardedCallbacks(options),
      handshakeTimeout: LONGEST_DELAY,
    });
    server.on('secureConnection', (socket) => handshakes.get(socketUnder(socket))?.secured(socket));
    server.on('tlsClientError', (error, socket) =>
      handshakes.get(socketUnder(socket))?.failed(faultOn(socket) ?? error),
    );
    servers.set(options, server);
  }
  return server;
}

/** Runs a TLS handshake over a plain socket. A client checks the certificate against the `host` that it dialled. */
export function shakeHands(
  plain: Socket,
  role: TlsRole,
  host: string | undefined,
  handshake: Handshake,
): void {
  if (role.side === 'server') {
    handshakes.set(plain, handshake);
    tlsServerFor(role.options).emit('connection', plain);
    return;
  }
  // SNI carries names, never addresses.
  const target = host === undefined || isIP(host) ? { host } : { host, servername: host };
  const socket = tls().connect({ ...target, ...role.options, socket: plain }, () => {
    handshake.secured(socket);
  });
  socket.on('error', (error: Error) => {
    handshake.failed(error);
  });
}

export function describeTls(socket: TLSSocket): TlsInfo {
  const certificate = socket.getPeerCertificate();
  const { servername } = socket as { servername?: string | false | null };
  return Object.freeze({
    protocol: socket.getProtocol() ?? 'unknown',
    alpn: typeof socket.alpnProtocol === 'string' ? socket.alpnProtocol : undefined,
    servername: typeof servername === 'string' ? servername : undefined,
    authorized: socket.authorized,
    peerCertificate: 'raw' in certificate ? certificate : undefined,
  });
}
