import { fields, integer, rule } from '../../base/option-checks.js';

/** The options of `serviceUnavailable`. */
export interface ServiceUnavailableOptions {
  /** Seconds after which the client may try again. Default 1. */
  retryAfterSeconds?: number | undefined;
  /** Plain text. Default: none, because the request is not read, and it may be a HEAD. */
  body?: string | undefined;
}

const checkOptions = fields({
  retryAfterSeconds: integer(0),
  body: rule((value) => typeof value === 'string', 'use a string'),
});

/**
 * An HTTP 503 with `Retry-After`, for an acceptor's `refusal`.
 *
 * @example
 * listen({ port: 8080, handler: hostHttp(server), maxConnections: 1000, refusal: serviceUnavailable() });
 */
export function serviceUnavailable(options: ServiceUnavailableOptions = {}): string {
  checkOptions(options);
  const { retryAfterSeconds = 1, body = '' } = options;
  return [
    'HTTP/1.1 503 Service Unavailable',
    `Retry-After: ${retryAfterSeconds}`,
    'Content-Type: text/plain; charset=utf-8',
    `Content-Length: ${Buffer.byteLength(body)}`,
    'Connection: close',
    '',
    body,
  ].join('\r\n');
}
