import type { TlsOptions } from 'node:tls';
import type { RefusalReason } from '../../../machines/connection.js';
import type { Chunk } from '../connection/connection.js';
import { LONGEST_DELAY } from '../../base/clock.js';
import { OptionError } from '../../base/errors.js';
import type { ProxyInfo } from '../../transport/proxy-protocol/extensions.js';
import { trustList } from '../../transport/proxy-protocol/trusted-proxies.js';
import type { BindOptions, Endpoint, TlsInfo } from '../../transport/transport.js';
import {
  abortSignal,
  boolean,
  callback,
  chunkOrCallback,
  duration,
  fields,
  integer,
  limit,
  rule,
  text,
} from '../../base/option-checks.js';
import {
  connectionChecks,
  connectionSettings,
  policyChecks,
  type ConnectionOptions,
} from '../connection/connection-options.js';
import { checkServerTls, tlsOptions } from '../../transport/tls/option-checks.js';

/** A client that no handler has seen yet. Behind a trusted proxy, it is the real client. */
export interface Peer extends Endpoint {
  readonly tls?: TlsInfo;
  readonly proxy?: ProxyInfo;
}

/** Where to listen: one of `port`, `path` and `fd`. */
export interface ListenAddress {
  /** 0 takes any free port. */
  port?: number | undefined;
  /** Default `127.0.0.1`. Use `::` or `0.0.0.0` for every interface. */
  host?: string | undefined;
  /** A Unix socket. A file left by a dead process is reclaimed. */
  path?: string | undefined;
  /** The permissions of the file at `path`, such as `0o660`, set before a client can connect. Default: by the umask. */
  mode?: number | undefined;
  /** An inherited listening socket. */
  fd?: number | undefined;
}

/** The options that `listen` and `listenOnce` share. */
export interface PortOptions extends ListenAddress, ConnectionOptions {
  /** Shown by `info()` and in the inspector. */
  name?: string | undefined;
  /** The kernel's queue of clients not yet accepted. Default 1,024, and for `fd` the system's maximum. */
  backlog?: number | undefined;
  /** Shares the port with other processes. Needs Node 22.12. Default `false`. */
  reusePort?: boolean | undefined;
  /** Keeps IPv4 clients off an IPv6 address. Default `false`. */
  ipv6Only?: boolean | undefined;
  /**
   * Clients that wait, unread and in order. `max` defaults to none when full and to `backlog` when suspended.
   * `timeout` defaults to 60,000 ms.
   */
  queue?: { max?: number | undefined; timeout?: number | undefined } | undefined;
  /** Sent to a refused client before a lingering close. Default: nothing. */
  refusal?: Chunk | ((peer: Peer, reason: RefusalReason) => Chunk | undefined) | undefined;
  /** Says whether a client may come in. Default: all may. */
  admit?: ((peer: Peer) => boolean | PromiseLike<boolean>) | undefined;
  /** How many clients of one address may be served or queued. Default: no limit. */
  maxConnectionsPerAddress?: number | undefined;
  /** How many leading bits make two IPv6 clients one address for that limit. A site has a whole /64. Default 128. */
  ipv6Prefix?: number | undefined;
  /**
   * Bytes of input and output held for all connections together. Past it, those who hold most and have stalled longest
   * are reset. Default: a quarter of the memory that the process may use.
   */
  maxBuffered?: number | undefined;
  /** node:tls server options. Default: no TLS. */
  tls?: TlsOptions | undefined;
  /** The addresses or CIDR ranges, or `'unix'`, that must send a PROXY header. Default: none. */
  proxyProtocol?: { trust: readonly string[] } | undefined;
  /** Closes the acceptor. */
  signal?: AbortSignal | undefined;
}

/** The size of `sun_path`, less its NUL. Node 20 cuts a longer path short in silence. */
const LONGEST_PATH = process.platform === 'linux' ? 107 : 103;

export const socketPath = rule(
  (value) =>
    typeof value === 'string' &&
    value !== '' &&
    (process.platform === 'win32' || Buffer.byteLength(value) <= LONGEST_PATH),
  `use a path of 1 to ${LONGEST_PATH} bytes`,
);

/** The system lowers it to its own maximum. */
const LONGEST_BACKLOG = 2 ** 31 - 1;

const mode = rule(
  (value) => Number.isInteger(value) && (value as number) >= 0 && (value as number) <= 0o777,
  'use permission bits in octal, such as 0o660',
);

export const addressChecks = { port: integer(0, 65_535), host: text, path: socketPath, mode, fd: integer(0) };

/** The options that can change while an acceptor listens. */
export const liveChecks = {
  queue: fields({ max: integer(0), timeout: duration }),
  refusal: chunkOrCallback,
  admit: callback,
  maxConnectionsPerAddress: limit,
  ipv6Prefix: integer(1, 128),
  maxBuffered: limit,
  ...policyChecks,
  tls: tlsOptions,
  proxyProtocol: fields({ trust: rule(Array.isArray, "use a list such as ['10.0.0.0/8']") }),
  timeouts: connectionChecks.timeouts,
  onError: connectionChecks.onError,
};

export const listenChecks = {
  ...addressChecks,
  ...connectionChecks,
  ...liveChecks,
  name: text,
  backlog: integer(1, LONGEST_BACKLOG),
  reusePort: boolean,
  ipv6Only: boolean,
  signal: abortSignal,
};

/** Whether this Node knows `reusePort`. An older one ignores it in silence. */
export function hasReusePort(): boolean {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  return major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12);
}

/** Throws unless the options name exactly one place. */
export function checkOneAddress({ port, host, path, mode, fd }: ListenAddress): void {
  const given = Object.entries({ port, path, fd }).filter(([, value]) => value !== undefined);
  const [first, second] = given;
  if (!first) throw new OptionError('port', undefined, 'give a port, or else a path');
  if (second) throw new OptionError(second[0], second[1], `give either ${first[0]} or ${second[0]}`);
  if (host !== undefined && port === undefined)
    throw new OptionError('host', host, 'give host only with port');
  if (mode !== undefined && (path === undefined || path.startsWith('\0') || process.platform === 'win32'))
    throw new OptionError('mode', mode, 'give mode only with a path that is a file');
}

/** Checks what spans several options, and fills in the defaults. */
export function listenSettings(options: PortOptions) {
  checkOneAddress(options);
  if (options.reusePort && !hasReusePort()) {
    throw new OptionError('reusePort', true, `use Node 22.12 or later; this is ${process.version}`);
  }
  if (options.tls) checkServerTls(options.tls, 'tls');

  const { socket, delays, ...shared } = connectionSettings(options);
  const { port, host = '127.0.0.1', path, mode, fd, reusePort, ipv6Only } = options;
  // Node must name a backlog to listen on an inherited socket, and cannot read the one that it has.
  const { backlog = fd === undefined ? 1024 : LONGEST_BACKLOG } = options;
  const tlsTimeout = Math.min(options.tls?.handshakeTimeout ?? 0, LONGEST_DELAY);
  const handshake = options.timeouts?.handshake ?? Math.max(delays.handshake, tlsTimeout);
  const bind: BindOptions = { ...socket, port, host, path, mode, fd, backlog, reusePort, ipv6Only };
  return {
    ...shared,
    bind,
    delays: { ...delays, handshake, queue: options.queue?.timeout ?? delays.queue },
    name: options.name,
    queueWhenFull: options.queue?.max ?? 0,
    queueWhenSuspended: options.queue?.max ?? options.backlog ?? 1024,
    refusal: options.refusal,
    admit: options.admit,
    maxConnectionsPerAddress: options.maxConnectionsPerAddress ?? Infinity,
    ipv6Prefix: options.ipv6Prefix ?? 128,
    maxBuffered: options.maxBuffered,
    tls: options.tls,
    isProxy: options.proxyProtocol && trustList(options.proxyProtocol.trust),
    signal: options.signal,
  };
}

export type ListenSettings = ReturnType<typeof listenSettings>;
