/** A TLS client resumes its session on any worker that has the key of its ticket. */
import { hkdfSync } from 'node:crypto';
import type { TlsOptions } from 'node:tls';
import { isObject } from '../../base/option-checks.js';

/** Random strings that only the primary and its workers know. */
export interface TicketSecrets {
  /** For the life of the cluster. */
  readonly cluster: string;
  /** Until the next restart. */
  readonly restart: string;
}

/**
 * A ticket carries the verdict on a client's certificate. The session's context ties it to `ca`, `crl` and `pfx`. Where
 * trust comes from elsewhere, or the context is the user's, a restart may change the trust unseen.
 */
function trustIsInSight(tls: TlsOptions): boolean {
  return Boolean(tls.ca) && !tls.SNICallback && !tls.secureContext && !tls.sessionIdContext;
}

/** Gives `tls` the same keys in every worker, unless it has its own. */
export function withTicketKeys<T extends { tls?: TlsOptions | undefined }>(
  options: T,
  secrets: TicketSecrets,
): T {
  const { tls } = options;
  if (!tls || !isObject(options.tls) || tls.ticketKeys) return options;
  const secret = tls.requestCert && !trustIsInSight(tls) ? secrets.restart : secrets.cluster;
  // An update changes the trust without a restart.
  const trust = JSON.stringify(tls.requestCert ? [tls.ca, tls.crl, tls.pfx] : []);
  return {
    ...options,
    tls: { ...tls, ticketKeys: Buffer.from(hkdfSync('sha256', secret, trust, 'tickets', 48)) },
  };
}
