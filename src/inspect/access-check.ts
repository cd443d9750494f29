import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

/** Any port, so that the page works through an SSH tunnel. It is the name that a rebound DNS record gets wrong. */
const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?$/i;

/** Why a request is refused, or `undefined` if it may pass. */
export function refusalOf({ headers, url = '' }: IncomingMessage, token: string): string | undefined {
  const { host = '', origin } = headers;
  if (!LOOPBACK_HOST.test(host)) return 'The Host header is not a loopback name.';
  if (origin !== undefined && origin !== `http://${host}`) return 'The request comes from another origin.';
  const expected = Buffer.from(`/${token}/`);
  const given = Buffer.from(url).subarray(0, expected.length);
  if (given.length === expected.length && timingSafeEqual(given, expected)) return undefined;
  return 'The token is missing or wrong. Open the whole address that the program printed.';
}
