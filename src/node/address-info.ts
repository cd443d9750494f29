import { isIPv6, type AddressInfo } from 'node:net';
import type { Endpoint } from '../transport/transport.js';

/** An endpoint as node:net tells it. A Unix socket has none. */
export function addressInfoOf({ address, port }: Endpoint): Partial<AddressInfo> {
  return port === 0 ? {} : { address, family: isIPv6(address) ? 'IPv6' : 'IPv4', port };
}
