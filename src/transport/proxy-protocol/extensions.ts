/** What follows the addresses in a version 2 header. */
import type { Decoder } from '../../framing/codec.js';
import { invalid, proxyHeader, V2_FIXED, type ProxyHeader } from './header.js';

/** What a proxy added to its version 2 header. */
export interface ProxyInfo {
  /** The extensions, in order, less the checksum and padding. Type 2 is the name that the client asked for. */
  readonly tlvs: readonly { readonly type: number; readonly value: Buffer }[];
}

const PROXY_COMMAND = 0x21;
/** The size of the address block, by family. */
const ADDRESSES = [0, 12, 36, 216];
const CHECKSUM = 3;
const PADDING = 4;
/** Those beyond this many are skipped. A header has room for over 20,000, and each takes an object and a Buffer. */
const MOST_TLVS = 256;

/** A whole header: the client's addresses, and the extensions if there are any. */
export interface ExtendedHeader {
  readonly ends: ProxyHeader;
  readonly proxy: ProxyInfo | undefined;
}

export const extendedHeader: Decoder<ExtendedHeader> = {
  maxFrameLength: proxyHeader.maxFrameLength,
  decode(bytes, seen) {
    const frame = proxyHeader.decode(bytes, seen);
    if (!frame) return undefined;
    const { message: ends = null, length } = frame;
    return { message: { ends, proxy: extensionsOf(bytes.subarray(0, length)) }, length };
  },
};

function extensionsOf(input: Buffer): ProxyInfo | undefined {
  if (input[0] !== 0x0d || input[12] !== PROXY_COMMAND) return undefined;
  const first = V2_FIXED + (ADDRESSES[input.readUInt8(13) >> 4] ?? 0);
  if (first >= input.length) return undefined;
  // A copy, so that the values do not keep the socket's whole chunk alive.
  const header = Buffer.from(input);
  const tlvs = [];
  let checksum: Buffer | undefined;
  for (let at = first, end; at + 3 <= header.length; at = end) {
    end = at + 3 + header.readUInt16BE(at + 1);
    // What is cut off is no extension, and the addresses are good without it.
    if (end > header.length) break;
    const type = header.readUInt8(at);
    if (type === CHECKSUM) checksum ??= header.subarray(at + 3, end);
    else if (type !== PADDING && tlvs.length < MOST_TLVS)
      tlvs.push({ type, value: header.subarray(at + 3, end) });
  }
  if (checksum) checkSum(header, checksum);
  return tlvs.length > 0 ? { tlvs } : undefined;
}

/** The sum covers the whole header, with zeros in its own place. */
function checkSum(header: Buffer, field: Buffer): void {
  const sent = field.length === 4 ? field.readUInt32BE() : undefined;
  field.fill(0);
  if (sent !== crc32c(header)) throw invalid('its checksum is wrong');
}

/** Castagnoli's CRC, which node:zlib lacks. A header is short, so it goes bit by bit. */
function crc32c(bytes: Buffer): number {
  let sum = ~0;
  for (const byte of bytes) {
    sum ^= byte;
    for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (sum & 1 ? 0x82f63b78 : 0);
  }
  return ~sum >>> 0;
}
