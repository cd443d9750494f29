/** A resumed session carries the verdict on a certificate from an earlier handshake. */
import type { PeerCertificate, TLSSocket, TlsOptions } from 'node:tls';

const SEQUENCE = 0x30;
/** The tag of `peer` in the DER sequence that OpenSSL makes of a session. */
const PEER = 0xa3;

/** Where the contents of the DER element at `at` start and end. */
function contentsAt(der: Buffer, at: number): [start: number, end: number] {
  const first = der[at + 1] ?? 0;
  if (first < 0x80) return [at + 2, at + 2 + first];
  const start = at + 2 + first - 0x80;
  return [start, start + der.subarray(at + 2, start).reduce((length, byte) => length * 256 + byte, 0)];
}

function peerOf(session: Buffer): Buffer | undefined {
  // Newer releases of Node put a header of their own before the sequence.
  const outer = session.findIndex(
    (tag, at) => tag === SEQUENCE && contentsAt(session, at)[1] === session.length,
  );
  if (outer < 0) return undefined;
  for (let [at] = contentsAt(session, outer); at < session.length;) {
    const [start, end] = contentsAt(session, at);
    if (session[at] === PEER) return session.subarray(start, end);
    at = end;
  }
  return undefined;
}

/** The certificate that the peer showed, in this handshake or in the one whose session it resumed. */
export function certificateOf(socket: TLSSocket): PeerCertificate | undefined {
  const shown = socket.getPeerCertificate();
  if ('raw' in shown) return shown;
  // Node shows a client none after a resumption, though the session holds it.
  const session = socket.isSessionReused() ? socket.getSession() : undefined;
  const der = session && peerOf(session);
  try {
    return der && new (process.getBuiltinModule('node:crypto').X509Certificate)(der).toLegacyObject();
  } catch {
    return undefined;
  }
}

/** Whether this release of Node is known to resume a session only under the SNI name that it was made for. */
function bindsSessionsToNames(): boolean {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  const since: Record<number, number> = { 22: 24, 24: 24, 26: 15 };
  return major > 26 || minor >= (since[major] ?? Infinity);
}

/** The options that keep a server from resuming a session whose client it might now judge otherwise. */
export function resumptionLimits(options: TlsOptions): TlsOptions {
  const { requestCert, sessionIdContext, SNICallback, secureOptions = 0, ca, crl, pfx } = options;
  if (!requestCert) return {};
  const { createHash, constants } = process.getBuiltinModule('node:crypto');
  const limits: TlsOptions = {};
  // The same `ticketKeys` may serve other authorities, or outlast a revocation.
  const trust = JSON.stringify([process.argv, ca, crl, pfx]);
  if (!sessionIdContext)
    limits.sessionIdContext = createHash('sha256').update(trust).digest('hex').slice(0, 32);
  // Each name may have authorities of its own.
  if (SNICallback && !bindsSessionsToNames())
    limits.secureOptions = secureOptions | constants.SSL_OP_NO_TICKET;
  return limits;
}
