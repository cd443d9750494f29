import { BlockList, isIP } from 'node:net';
import { OptionError } from '../../base/errors.js';
import type { Endpoint } from '../transport.js';

/** Turns addresses, CIDR ranges and `'unix'` into a test of a socket's own peer. */
export function trustList(
  entries: readonly unknown[] | undefined,
): (remote: Endpoint, local: Endpoint) => boolean {
  if (!entries?.length)
    throw new OptionError('proxyProtocol.trust', entries, 'list the addresses of your proxies');
  const list = new BlockList();
  for (const entry of entries) if (entry !== 'unix') addRange(list, entry);
  const unix = entries.includes('unix');
  return ({ address }, local) => {
    const version = isIP(address);
    return version === 0 ? unix && local.port === 0 : list.check(address, version === 4 ? 'ipv4' : 'ipv6');
  };
}

function addRange(list: BlockList, entry: unknown): void {
  const [, address = '', prefix] =
    (typeof entry === 'string' && /^([^/]+)(?:\/(\d{1,3}))?$/.exec(entry)) || [];
  const version = isIP(address);
  const bits = version === 4 ? 32 : 128;
  if (version === 0 || Number(prefix ?? bits) > bits) {
    throw new OptionError(
      'proxyProtocol.trust',
      entry,
      "use an IP address, a range such as '10.0.0.0/8', or 'unix'",
    );
  }
  list.addSubnet(address, Number(prefix ?? bits), version === 4 ? 'ipv4' : 'ipv6');
}
