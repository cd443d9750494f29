/** What `--check` can tell of an address without binding it. */
import { lookup } from 'node:dns/promises';
import { access, constants, lstat, realpath, stat } from 'node:fs/promises';
import { isIPv4, SocketAddress } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { codeOf, OptionError } from '../base/errors.js';
import type { PortOptions } from '../core/acceptor/listen-options.js';
import { ServiceError } from './output.js';

/** Who asks for which address. */
export interface Claim {
  readonly name: string;
  /** As it was written. */
  readonly address: string;
  readonly options: Pick<PortOptions, 'port' | 'host' | 'path' | 'fd' | 'ipv6Only' | 'reusePort'>;
}

/** A claim, with the IP address or the real path that the system would bind. */
type Resolved = Claim & { readonly place: string };

/** Linux's abstract sockets and Windows' pipes are not files. */
export const isFilePath = (path: string): boolean => !/^[\0\\]/.test(path);

async function realSocketPath(path: string): Promise<string> {
  const folder = dirname(path);
  const wrong = (mend: string) => new OptionError('path', path, mend);
  const found = await stat(folder).catch((error: unknown) => {
    const missing = codeOf(error) === 'ENOENT';
    throw wrong(missing ? `the folder ${folder} does not exist; make it` : (error as Error).message);
  });
  if (!found.isDirectory()) throw wrong(`${folder} is not a folder`);
  await access(folder, constants.W_OK | constants.X_OK).catch(() => {
    throw wrong(`this user may not write in the folder ${folder}`);
  });
  const there = await lstat(path).catch(() => undefined);
  if (there && !there.isSocket()) throw wrong('a file that is not a socket is there; use another path');
  return join(await realpath(folder), basename(path));
}

/** Node binds the first address that a name has. */
async function ipOf(host: string): Promise<string> {
  const { address, family } = await lookup(host).catch((error: unknown) => {
    throw new OptionError('host', host, `it has no address (${String(codeOf(error))})`);
  });
  if (family === 4) return address;
  const [ip = '', ...zone] = address.split('%');
  const canonical = new SocketAddress({ address: ip, family: 'ipv6' }).address;
  return [canonical.replace(/^::ffff:(?=\d+\.)/, ''), ...zone].join('%');
}

async function placeOf({ address, options: { port, host = '127.0.0.1', path } }: Claim): Promise<string> {
  if (port !== undefined) return ipOf(host);
  return path !== undefined && isFilePath(path) ? realSocketPath(path) : address;
}

function covers({ place, options }: Resolved, other: string): boolean {
  if (place === '::') return !(options.ipv6Only && isIPv4(other));
  return place === other || (place === '0.0.0.0' && isIPv4(other));
}

function clash(a: Resolved, b: Resolved): boolean {
  const { port, reusePort } = a.options;
  if (port !== b.options.port || port === 0 || (reusePort && b.options.reusePort)) return false;
  return covers(a, b.place) || covers(b, a.place);
}

/** Throws for the first address that could not be bound, or not together with an earlier one. */
export async function checkAddresses(claims: readonly Claim[]): Promise<void> {
  const earlier: Resolved[] = [];
  for (const claim of claims) {
    try {
      const resolved = { ...claim, place: await placeOf(claim) };
      const rival = earlier.find((other) => clash(resolved, other));
      if (rival) {
        const mend = `it overlaps ${rival.address}, which ${rival.name} has; use another`;
        throw new OptionError('address', claim.address, mend);
      }
      earlier.push(resolved);
    } catch (error) {
      throw new ServiceError(claim.name, error);
    }
  }
}
