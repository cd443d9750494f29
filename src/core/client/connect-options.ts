import type { ConnectionOptions as TlsClientOptions } from 'node:tls';
import { abortSignal, duration, integer, text } from '../../base/option-checks.js';
import { tlsOptions } from '../../transport/tls/option-checks.js';
import { socketPath } from '../acceptor/listen-options.js';
import { connectionChecks, type ConnectionOptions } from '../connection/connection-options.js';
import { checkHandler, type HandlerSource } from '../serving/strategy.js';

/** The options of `connect`. Give `port` or `path`. */
export interface ConnectOptions extends ConnectionOptions {
  port?: number | undefined;
  /** Default `127.0.0.1`. */
  host?: string | undefined;
  /** A Unix socket. */
  path?: string | undefined;
  /** Serves the connection, as it would an accepted one. Without one, it is yours to read, write and close. */
  handler?: HandlerSource | undefined;
  /** node:tls client options. The certificate is checked against `host`. Default: no TLS. */
  tls?: TlsClientOptions | undefined;
  /** Milliseconds for connecting and the TLS handshake together. Default: `timeouts.handshake`, 10,000. */
  timeout?: number | undefined;
  /** Gives up the attempt. It does nothing to a connection once made, which may still have bytes to flush. */
  signal?: AbortSignal | undefined;
}

export const connectChecks = {
  port: integer(1, 65_535),
  ...connectionChecks,
  host: text,
  path: socketPath,
  handler: checkHandler,
  tls: tlsOptions,
  timeout: duration,
  signal: abortSignal,
};
