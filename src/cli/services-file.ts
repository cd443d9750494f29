import { createReadStream } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { OptionError } from '../base/errors.js';
import { acceptorChecks } from '../core/acceptor/acceptor-options.js';
import { boolean, fields, integer, isObject, rule, text } from '../base/option-checks.js';
import type { ServiceArgs, ServiceOptions } from '../workers/service-module-types.js';
import { trustList } from '../transport/proxy-protocol/trusted-proxies.js';
import { FileError, positionOf, textOf } from './decode-file.js';
import { parseJson } from './json-with-offsets.js';

/** One service, as the file or the command line asks for it. */
export interface ServiceEntry {
  readonly name: string;
  /** An absolute path. */
  readonly module: string;
  readonly args: ServiceArgs;
  readonly suspended: boolean;
  /** They win over what `init` returns. */
  readonly overrides: Overrides;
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
] as const;

export type Overrides = Pick<ServiceOptions, (typeof OVERRIDES)[number]>;
type Stored = Overrides & { module?: string; args?: ServiceArgs; suspended?: boolean };

const VERSION = 1;
const LARGEST_FILE = 1024 * 1024;

const checkName = rule(
  (name) => /^[^\p{C}\p{Z}]{1,64}$/u.test(name as string),
  'use a name of 1 to 64 characters with no spaces',
);
const checkFile = fields({
  version: integer(1),
  services: rule(isObject, 'use an object of services by name'),
});
const checkEntry = fields({
  module: text,
  args: rule(isObject, 'use an object'),
  suspended: boolean,
  ...Object.fromEntries(OVERRIDES.map((key) => [key, acceptorChecks[key]])),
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
export async function readServicesFile(file: string): Promise<ServiceEntry[]> {
  const bytes = await buffer(createReadStream(file, { end: LARGEST_FILE })).catch((error: unknown) => {
    throw new FileError(file, undefined, `Cannot read it (${(error as Error).message}).`);
  });
  if (bytes.length > LARGEST_FILE) throw new FileError(file, undefined, 'A services file is 1 MiB at most.');

  const source = textOf(bytes, file);
  const { value, offsets } = parseJson(source, file);
  try {
    return entriesOf(value, dirname(resolve(file)));
  } catch (error) {
    if (!(error instanceof OptionError)) throw error;
    // A key that is missing has no place, but its object has.
    const offset = offsets.get(error.option) ?? offsets.get(error.option.replace(/\.[^.]*$/, '')) ?? 0;
    throw new FileError(file, positionOf(source, offset), error.message);
  }
}

function entriesOf(file: unknown, folder: string): ServiceEntry[] {
  const shape = 'write { "services": { "name": { "module": "./service.js" } } }';
  if (!isObject(file)) throw new OptionError('file', file, shape);
  // First, because a later version may have keys that this one would call unknown.
  if (typeof file.version === 'number' && file.version > VERSION) {
    throw new OptionError('version', file.version, `this lastword reads version ${VERSION}; upgrade it`);
  }
  checkFile(file);
  if (!isObject(file.services)) throw new OptionError('services', undefined, shape);

  return Object.entries(file.services).map(([name, stored]) => {
    const key = `services.${name}`;
    checkName(name, key);
    checkEntry(stored, key);
    const { module, args = {}, suspended = false, ...overrides } = stored as Stored;
    if (!module) throw new OptionError(`${key}.module`, module, 'give the path of a service module');
    const [first, second] = (['port', 'path', 'fd'] as const).filter((kind) => kind in overrides);
    if (second)
      throw new OptionError(
        `${key}.${second}`,
        overrides[second],
        `give either ${String(first)} or ${second}`,
      );
    // Linux's abstract sockets and Windows' pipes are not files.
    if (overrides.path && !/^[\0\\]/.test(overrides.path)) overrides.path = resolve(folder, overrides.path);
    return { name, module: resolve(folder, module), args, suspended, overrides };
  });
}
