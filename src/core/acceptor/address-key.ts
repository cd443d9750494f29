import { isIPv6 } from 'node:net';

/** The 128 bits of an IPv6 address. */
function bitsOf(address: string): bigint {
  // A URL writes a dotted tail as two groups, and takes no zone.
  const text = new URL(`http://[${address.replace(/%.*/, '')}]`).hostname.slice(1, -1);
  const [head = [], tail = []] = text.split('::').map((part) => part.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`);
}

/** The same for all addresses that count as one client: an IPv4 address in either spelling, or an IPv6 prefix. */
export function addressKey(address: string, ipv6Prefix: number): string {
  if (!address.includes(':')) return address;
  const mapped = /^::ffff:(\d+\.\d+\.\d+\.\d+)$/i.exec(address)?.[1];
  if (mapped !== undefined) return mapped;
  if (ipv6Prefix === 128 || !isIPv6(address)) return address;
  return `${(bitsOf(address) >> BigInt(128 - ipv6Prefix)).toString(16)}/${ipv6Prefix}`;
}
