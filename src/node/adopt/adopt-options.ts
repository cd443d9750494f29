import { Server as HttpServer } from 'node:http';
import type { Server } from 'node:net';
import { OptionError } from '../../base/errors.js';
import { fields, rule, type Check } from '../../base/option-checks.js';
import { acceptorChecks, type AcceptorOptions } from '../../core/acceptor/acceptor-options.js';
import { isHttp2, isTls } from './node-internals.js';

/** The options that work only if the bytes pass through the runtime. */
const METERING = ['maxOutput', 'maxBuffered', 'farewell', 'onFailure'] as const;
const METERING_TIMEOUTS = ['idle', 'read', 'frame', 'write', 'halfClosed'] as const;

const OTHERS = [
  'name',
  'maxConnections',
  'maxConnectionsPerAddress',
  'ipv6Prefix',
  'queue',
  'admit',
  'refusal',
  'proxyProtocol',
  'timeouts',
  'inspect',
  'onError',
  'signal',
] as const;

/** The options of `adopt`: those of `listen` that the server does not have itself. */
export type AdoptOptions = Pick<AcceptorOptions, (typeof OTHERS)[number] | (typeof METERING)[number]>;

const elsewhere = (mend: string, ...names: string[]): [string, Check][] =>
  names.map((name) => [
    name,
    // Never the value, which may hold a key.
    (value) => {
      throw new OptionError(name, typeof value === 'object' ? '…' : value, mend);
    },
  ]);

const checkFields = fields(
  Object.fromEntries([
    ...[...OTHERS, ...METERING].map((name): [string, Check] => [name, acceptorChecks[name]]),
    ...elsewhere("give it to the server's own listen", 'port', 'host', 'path', 'fd', 'backlog'),
    ...elsewhere('give it to createServer', 'noDelay', 'keepAlive', 'keepAliveInitialDelay'),
    ...elsewhere('adopt a server of node:tls, node:https or node:http2', 'tls'),
    ...elsewhere("listen for the server's error event", 'onAcceptError'),
  ]),
);

const notFor = (mend: string): Check => rule((value) => value === undefined, mend);

/** Throws for an option that could not be honoured on this server. */
export function checkAdoptOptions(server: Server, options: AdoptOptions): void {
  checkFields(options);
  if (!(server instanceof HttpServer))
    notFor('leave it out: it is known only for node:http')(options.timeouts?.frame, 'timeouts.frame');
  if (isTls(server) || isHttp2(server))
    notFor('leave it out: it cannot be written into TLS or HTTP/2')(options.farewell, 'farewell');
}

/** The name of an option that has to see the bytes, if one is given. */
export function meteringOption(options: AdoptOptions): string | undefined {
  const timeout = METERING_TIMEOUTS.find((name) => (options.timeouts?.[name] ?? Infinity) !== Infinity);
  return timeout ? `timeouts.${timeout}` : METERING.find((name) => options[name] !== undefined);
}
