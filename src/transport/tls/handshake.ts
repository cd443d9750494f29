import { isIP, type Socket } from 'node:net';
import type { ConnectionOptions, Server, TLSSocket, TlsOptions } from 'node:tls';
import { LONGEST_DELAY } from '../../base/clock.js';
import { faultOn, guardedCallbacks, guardedClientCallbacks, hasSharedKey } from './guarded-callbacks.js';
import { certificateOf, resumptionLimits } from './session-resumption.js';
import { checkDialled, checkNotBlocked, type NetOptions } from './socket-options.js';
import type { TlsInfo, TlsRole } from '../transport.js';
import { socketUnder } from '../node-internals.js';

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
    const { handshakeTimeout = 0, requestCert, rejectUnauthorized } = options;
    server = tls().createServer({
      ...options,
      ...guardedCallbacks(options),
      ...resumptionLimits(options),
      // The connection machine decides when to read, and times the handshake whether or not Node does.
      pauseOnConnect: false,
      handshakeTimeout: handshakeTimeout > 0 ? Math.min(handshakeTimeout, LONGEST_DELAY) : LONGEST_DELAY,
    });
    const demandsCertificate = requestCert === true && rejectUnauthorized !== false;
    server.on('secureConnection', (socket) => {
      const handshake = handshakes.get(socketUnder(socket));
      // Older releases of Node let a resumed TLS 1.3 session pass without one.
      if (demandsCertificate && socket.isSessionReused() && !hasSharedKey(socket) && !certificateOf(socket))
        refuse(socket, handshake, new Error('The client resumed a session that has no certificate.'));
      else handshake?.secured(socket);
    });
    server.on('tlsClientError', (error, socket) =>
      handshakes.get(socketUnder(socket))?.failed(faultOn(socket) ?? error),
    );
    servers.set(options, server);
  }
  return server;
}

/** Fails a handshake that Node has let pass. It waits until OpenSSL's callback is over. */
function refuse(socket: TLSSocket, handshake: Handshake | undefined, error: Error): void {
  socket.on('error', () => undefined);
  setImmediate(() => handshake?.failed(error));
}

/**
 * Runs a TLS handshake over a plain socket. A client checks the certificate against the `host` that it dialled. It
 * throws if the options rule this socket out.
 */
export function shakeHands(
  plain: Socket,
  role: TlsRole,
  host: string | undefined,
  handshake: Handshake,
): void {
  const net = role.options as NetOptions;
  if (net.blockList) checkNotBlocked(net, plain.remoteAddress);
  if (role.side === 'server') {
    handshakes.set(plain, handshake);
    tlsServerFor(role.options).emit('connection', plain);
    return;
  }
  checkDialled(plain, net, host);
  // SNI carries names, never addresses.
  const target = host === undefined || isIP(host) ? { host } : { host, servername: host };
  const options = { ...target, ...role.options, ...guardedClientCallbacks(role.options), socket: plain };
  const socket = tls().connect(options, () => {
    const mismatch = resumedMismatch(socket, options);
    if (mismatch) socket.authorized = false;
    const strict = options.rejectUnauthorized ?? process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0';
    if (mismatch && strict) refuse(socket, handshake, mismatch);
    else handshake.secured(socket);
  });
  socket.on('error', (error: Error) => {
    handshake.failed(error);
  });
}

/** Node checks no name on a resumed session, and older releases resume one that was made with another host. */
function resumedMismatch(socket: TLSSocket, options: ConnectionOptions): Error | undefined {
  const certificate = socket.isSessionReused() && !options.checkServerIdentity && certificateOf(socket);
  const name = [options.servername, options.host].find(Boolean) ?? 'localhost';
  return certificate ? tls().checkServerIdentity(name, certificate) : undefined;
}

export function describeTls(socket: TLSSocket): TlsInfo {
  const peerCertificate = certificateOf(socket);
  const { servername } = socket as { servername?: string | false | null };
  return Object.freeze({
    protocol: socket.getProtocol() ?? 'unknown',
    alpn: typeof socket.alpnProtocol === 'string' ? socket.alpnProtocol : undefined,
    servername: typeof servername === 'string' ? servername : undefined,
    // Node also says so where there was nothing to verify: with a pre-shared key, or a resumed TLS 1.3 session.
    authorized: socket.authorized && peerCertificate !== undefined,
    peerCertificate,
  });
}
