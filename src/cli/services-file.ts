import { createReadStream } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { OptionError } from '../base/errors.js';
import { acceptorChecks } from '../core/acceptor/acceptor-options.js';
import {
  boolean,
  durationOrZero,
  fields,
  integer,
  isObject,
  oneOf,
  rule,
  text,
} from '../base/option-checks.js';
import { addressChecks, type ListenAddress } from '../core/acceptor/listen-options.js';
import { poolChecks, type PoolOptions } from '../workers/pool/pool-options.js';
import type { ServiceArgs, ServiceOptions } from '../workers/service-module-types.js';
import { trustList } from '../transport/proxy-protocol/trusted-proxies.js';
import { isFilePath } from './address-check.js';
import { FileError, placeIn, textOf } from './decode-file.js';
import { parseJson } from './json-with-offsets.js';
import { LEVELS } from './log/entry.js';
import { FORMATS, type LogOptions } from './log/log.js';

/** One service, as the file or the command line asks for it. */
export interface ServiceEntry {
  readonly name: string;
  /** An absolute path. */
  readonly module: string;
  readonly args: ServiceArgs;
  readonly suspended: boolean;
  /** They win over what `init` returns. */
  readonly overrides: Overrides;
  /** The name of an inherited socket. It becomes `overrides.fd` before the service starts. */
  readonly fdName?: string;
  /** How many processes serve it. Default: none, so this process does. */
  readonly workers?: number | undefined;
  readonly workerTimeouts?: Pick<PoolOptions, (typeof WORKER_TIMEOUTS)[number]>;
}

type StatusAddress = Pick<ListenAddress, 'port' | 'host' | 'path'>;

/** All that the file and the command line ask for. */
export interface Configuration {
  readonly services: readonly ServiceEntry[];
  /** Where the status port listens. Default: there is none. */
  readonly status?: StatusAddress | undefined;
  /** Milliseconds between failing readiness and the drain. Default 0. */
  readonly drainDelay?: number | undefined;
  readonly log?: LogOptions | undefined;
}

/** The acceptor options that JSON can hold. The file is a stored format: never drop one. */
const OVERRIDES = [
  'port',
  'host',
  'path',
  'fd',
  'backlog',
  'reusePort',
  'ipv6Only',
  'noDelay',
  'keepAlive',
  'keepAliveInitialDelay',
  'maxConnections',
  'maxConnectionsPerAddress',
  'queue',
  'refusal',
  'timeouts',
  'proxyProtocol',
  'ipv6Prefix',
  'maxOutput',
  'maxBuffered',
  'farewell',
  'onFailure',
  'mode',
] as const;

const WORKER_TIMEOUTS = ['startTimeout', 'stopTimeout', 'blockTimeout'] as const;

export type Overrides = Pick<ServiceOptions, (typeof OVERRIDES)[number]>;
type Stored = Omit<Overrides, 'fd' | 'mode'> &
  ServiceEntry['workerTimeouts'] &
  Partial<Pick<ServiceEntry, 'module' | 'args' | 'suspended' | 'workers'>> & {
    fd?: number | string;
    mode?: string;
  };

const VERSION = 1;
const LARGEST_FILE = 1024 * 1024;

const checkName = rule(
  (name) => /^[^\p{C}\p{Z}]{1,64}$/u.test(name as string),
  'use a name of 1 to 64 characters with no spaces',
);
export const checkFd = rule(
  (fd) =>
    typeof fd === 'string' ? /^(?!\d+$)[ -9;-~]{1,255}$/.test(fd) : Number.isInteger(fd) && Number(fd) >= 0,
  'use a whole number of at least 0, or the name that systemd gives the socket',
);
export const logChecks = { format: oneOf(...FORMATS), level: oneOf(...LEVELS) };
const checkFile = fields({
  version: integer(1),
  status: fields({ port: addressChecks.port, host: addressChecks.host, path: addressChecks.path }),
  drainDelay: durationOrZero,
  log: fields(logChecks),
  services: rule(isObject, 'use an object of services by name'),
});
const checkEntry = fields({
  module: text,
  args: rule(isObject, 'use an object'),
  suspended: boolean,
  ...Object.fromEntries(OVERRIDES.map((key) => [key, acceptorChecks[key]])),
  fd: checkFd,
  // JSON has no octal numbers, and a decimal 440 would pass for another mode than was meant.
  mode: rule(
    (mode) => typeof mode === 'string' && /^0?[0-7]{3}$/.test(mode),
    'use three octal digits in quotes, such as "660"',
  ),
  workers: poolChecks.size,
  ...Object.fromEntries(WORKER_TIMEOUTS.map((key) => [key, poolChecks[key]])),
  proxyProtocol(value, name) {
    acceptorChecks.proxyProtocol(value, name);
    const { trust } = value as { trust?: unknown[] };
    try {
      trustList(trust);
    } catch (cause) {
      throw new OptionError(
        `${name}.trust`,
        trust,
        'list IP addresses, ranges such as "10.0.0.0/8", or "unix"',
        { cause },
      );
    }
  },
});

/** Reads and checks a services file. Paths in it start from its folder. */
export async function readServicesFile(file: string): Promise<Configuration> {
  const bytes = await buffer(createReadStream(file, { end: LARGEST_FILE })).catch((error: unknown) => {
    throw new FileError(file, `Cannot read it (${(error as Error).message}).`);
  });
  if (bytes.length > LARGEST_FILE) throw new FileError(file, 'A services file is 1 MiB at most.');

  const source = textOf(bytes, file);
  const { value, offsets } = parseJson(source, file);
  try {
    return configurationOf(value, dirname(resolve(file)));
  } catch (error) {
    if (!(error instanceof OptionError)) throw error;
    // A key that is missing has no place, but its object has.
    const offset = offsets.get(error.option) ?? offsets.get(error.option.replace(/\.[^.]*$/, '')) ?? 0;
    throw new FileError(placeIn(file, source, offset), error.message);
  }
}

function configurationOf(file: unknown, folder: string): Configuration {
  const shape = 'write { "services": { "name": { "module": "./service.js" } } }';
  if (!isObject(file)) throw new OptionError('file', file, shape);
  // First, because a later version may have keys that this one would call unknown.
  if (typeof file.version === 'number' && file.version > VERSION) {
    throw new OptionError('version', file.version, `this lastword reads version ${VERSION}; upgrade it`);
  }
  checkFile(file);
  if (!isObject(file.services)) throw new OptionError('services', undefined, shape);

  const { status, drainDelay, log } = file as Omit<Configuration, 'services'>;
  return {
    services: Object.entries(file.services).map(([name, stored]) => entryOf(name, stored, folder)),
    status: status && statusOf(status, folder),
    drainDelay,
    log,
  };
}

function checkOnePlace(address: Readonly<Record<string, unknown>>, key: string): void {
  const [first, second] = ['port', 'path', 'fd'].filter((kind) => kind in address);
  if (second)
    throw new OptionError(`${key}.${second}`, address[second], `give either ${String(first)} or ${second}`);
}

const fromFolder = (folder: string, path: string): string =>
  isFilePath(path) ? resolve(folder, path) : path;

function statusOf(status: StatusAddress, folder: string): Configuration['status'] {
  const { port, host, path } = status;
  checkOnePlace(status, 'status');
  if (port !== undefined) return status;
  if (path === undefined) throw new OptionError('status.port', port, 'give a port, or else a path');
  if (host !== undefined) throw new OptionError('status.host', host, 'give host only with port');
  return { path: fromFolder(folder, path) };
}

function entryOf(name: string, stored: unknown, folder: string): ServiceEntry {
  const key = `services.${name}`;
  checkName(name, key);
  checkEntry(stored, key);
  const { module, args = {}, suspended = false, workers, fd, mode, ...rest } = stored as Stored;
  const { startTimeout, stopTimeout, blockTimeout, ...overrides } = rest;
  if (!module) throw new OptionError(`${key}.module`, module, 'give the path of a service module');
  checkOnePlace(stored as Stored, key);
  const needsWorkers = workers === undefined && WORKER_TIMEOUTS.find((name) => name in rest);
  if (needsWorkers)
    throw new OptionError(`${key}.${needsWorkers}`, rest[needsWorkers], 'give it only with workers');
  if (mode && (overrides.port ?? fd) !== undefined)
    throw new OptionError(`${key}.mode`, mode, 'give mode only with path');
  if (overrides.path) overrides.path = fromFolder(folder, overrides.path);
  return {
    name,
    module: resolve(folder, module),
    args,
    suspended,
    overrides: {
      ...overrides,
      ...(typeof fd === 'number' && { fd }),
      ...(mode && { mode: parseInt(mode, 8) }),
    },
    ...(typeof fd === 'string' && { fdName: fd }),
    ...(workers !== undefined && { workers, workerTimeouts: { startTimeout, stopTimeout, blockTimeout } }),
  };
}
