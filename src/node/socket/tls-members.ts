import type { TLSSocket } from 'node:tls';
import type { TlsInfo } from '../../transport/transport.js';

const METHODS = [
  'disableRenegotiation',
  'enableTrace',
  'exportKeyingMaterial',
  'getCertificate',
  'getCipher',
  'getEphemeralKeyInfo',
  'getFinished',
  'getPeerFinished',
  'getPeerX509Certificate',
  'getSession',
  'getSharedSigalgs',
  'getTLSTicket',
  'getX509Certificate',
  'isSessionReused',
  'setMaxSendFragment',
] as const;

/** What a `TLSSocket` tells. Without `session`, as in a thread, it is what `info` has, and the rest answers `null`. */
export function tlsMembersOf(info: TlsInfo, session: TLSSocket | undefined): object {
  // Node leaves the reason out where it wrongly calls a client without a certificate authorized.
  const reason = session?.authorizationError ?? (session?.authorized ? 'UNABLE_TO_GET_ISSUER_CERT' : null);
  const members: Record<string, unknown> = {
    encrypted: true,
    authorized: info.authorized,
    authorizationError: info.authorized ? null : reason,
    alpnProtocol: info.alpn ?? false,
    servername: info.servername ?? false,
    getProtocol: () => info.protocol,
    getPeerCertificate(detailed = false) {
      const shown = detailed && session && !session.destroyed ? session.getPeerCertificate(true) : {};
      return 'raw' in shown ? shown : (info.peerCertificate ?? {});
    },
  };
  for (const name of METHODS) {
    members[name] = session ? session[name].bind(session) : () => null;
  }
  return members;
}
