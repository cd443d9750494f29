import { isIPv6, type AddressInfo } from 'node:net';
import type { Endpoint } from '../transport/transport.js';

/** An endpoint as node:net tells it. A Unix socket has none. */
export function addressInfoOf({ address, port }: Endpoint): Partial<AddressInfo> {
  return port === 0 ? {} : { address, family: isIPv6(address) ? 'IPv6' : 'IPv4', port };
}

/** Answers as a handle's `getpeername` and `getsockname` do: it fills in an object, and returns libuv's status. */
export function fillAddress(into: object, endpoint: Endpoint): number {
  Object.assign(into, addressInfoOf(endpoint));
  return 0;
}
