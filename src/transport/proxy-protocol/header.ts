import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import { FrameError } from '../../base/errors.js';
import type { Decoder, Frame } from '../../framing/codec.js';
import type { Endpoint } from '../transport.js';

/** The ends of the client's own connection. `null` means that the socket's addresses stand (LOCAL, UNKNOWN). */
export type ProxyHeader = { readonly remote: Endpoint; readonly local: Endpoint } | null;

const V1 = Buffer.from('PROXY ');
/** The specification's worst case, with CRLF. */
const V1_LONGEST = 107;
const V2 = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
export const V2_FIXED = 16;

/** HAProxy's PROXY protocol, versions 1 and 2. */
export const proxyHeader: Decoder<ProxyHeader> = {
  maxFrameLength: V2_FIXED + 0xffff,
  decode(bytes) {
    if (beginsAs(bytes, V1)) return decodeText(bytes);
    if (beginsAs(bytes, V2)) return decodeBinary(bytes);
    throw invalid('a trusted proxy sent none');
  },
};

export function invalid(problem: string): FrameError {
  return new FrameError('ERR_FRAME_INVALID', `Bad PROXY header: ${problem}.`);
}

function beginsAs(bytes: Buffer, signature: Buffer): boolean {
  const length = Math.min(bytes.length, signature.length);
  return signature.compare(bytes, 0, length, 0, length) === 0;
}

function decodeText(bytes: Buffer): Frame<ProxyHeader> | undefined {
  const end = bytes.subarray(0, V1_LONGEST).indexOf('\r\n');
  if (end === -1) {
    if (bytes.length >= V1_LONGEST) throw invalid(`no CRLF in ${V1_LONGEST} bytes`);
    return undefined;
  }
  const [, family, ...fields] = bytes.toString('latin1', 0, end).split(' ');
  if (family === 'UNKNOWN') return { message: null, length: end + 2 };
  if (family !== 'TCP4' && family !== 'TCP6') throw invalid('the family is not TCP4, TCP6 or UNKNOWN');
  if (fields.length !== 4) throw invalid('it needs two addresses and two ports');

  const endpoint = (address = '', port = ''): Endpoint => {
    if (family === 'TCP4' ? !isIPv4(address) : !isIPv6(address) || address.includes('%')) {
      throw invalid(`an address is not ${family}`);
    }
    if (!/^(0|[1-9]\d*)$/.test(port) || Number(port) > 0xffff) throw invalid('a port is not from 0 to 65535');
    return { address: family === 'TCP4' ? address : shortestIPv6(address), port: Number(port) };
  };
  const message = { remote: endpoint(fields[0], fields[2]), local: endpoint(fields[1], fields[3]) };
  return { message, length: end + 2 };
}

function decodeBinary(bytes: Buffer): Frame<ProxyHeader> | undefined {
  if (bytes.length < V2_FIXED) return undefined;
  const command = bytes.readUInt8(12);
  const family = bytes.readUInt8(13) >> 4;
  const protocol = bytes.readUInt8(13) & 0xf;
  const length = V2_FIXED + bytes.readUInt16BE(14);
  const isLocal = command === 0x20;
  if (!isLocal && command !== 0x21)
    throw invalid('the version is not 2, or the command is not LOCAL or PROXY');
  if (!isLocal && (family > 3 || protocol > 2)) throw invalid('the family or protocol is unknown');
  if (bytes.length < length) return undefined;

  // Only TCP over IPv4 or IPv6 is used. The specification lets the rest count as UNSPEC.
  if (isLocal || protocol !== 1 || (family !== 1 && family !== 2)) return { message: null, length };
  const size = family === 1 ? 4 : 16;
  const block = bytes.subarray(V2_FIXED, length);
  if (block.length < 2 * size + 4) throw invalid('the address block is too short');
  const endpoint = (index: number): Endpoint => ({
    address: addressText(block.subarray(index * size, (index + 1) * size)),
    port: block.readUInt16BE(2 * size + 2 * index),
  });
  return { message: { remote: endpoint(0), local: endpoint(1) }, length };
}

function addressText(bytes: Buffer): string {
  return bytes.length === 4
    ? bytes.join('.')
    : shortestIPv6(bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'));
}

/** One spelling for each address, as a socket gives it, so that addresses compare as strings. */
function shortestIPv6(address: string): string {
  return new SocketAddress({ address, family: 'ipv6' }).address;
}
