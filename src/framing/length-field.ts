import { FrameError } from '../base/errors.js';

/** How a length is written. */
export interface LengthField {
  /** The most bytes that it takes. */
  readonly maxSize: number;
  readonly maxValue: number;
  /** The offset behind the field that starts at `start`, or `undefined` if it is not whole yet. */
  end(bytes: Buffer, start: number): number | undefined;
  read(bytes: Buffer, start: number, end: number): number;
  sizeOf(value: number): number;
  write(frame: Buffer, start: number, value: number): void;
}

/** An unsigned integer of `size` bytes. */
export function fixedField(size: number, endian: 'big' | 'little'): LengthField {
  return {
    maxSize: size,
    maxValue: 256 ** size - 1,
    end: (bytes, start) => (bytes.length < start + size ? undefined : start + size),
    read: (bytes, start) =>
      endian === 'big' ? bytes.readUIntBE(start, size) : bytes.readUIntLE(start, size),
    sizeOf: () => size,
    write(frame, start, value) {
      if (endian === 'big') frame.writeUIntBE(value, start, size);
      else frame.writeUIntLE(value, start, size);
    },
  };
}

/** Enough for 32 bits. */
const LONGEST_VARINT = 5;
/** The top bit of each byte but the last. */
const MORE = 0x80;

/** Seven bits in each byte, the lowest first, as in Protocol Buffers and MQTT. */
export const varintField: LengthField = {
  maxSize: LONGEST_VARINT,
  maxValue: MORE ** LONGEST_VARINT - 1,
  end(bytes, start) {
    for (let at = start; at < start + LONGEST_VARINT; at++) {
      const byte = bytes[at];
      if (byte === undefined) return undefined;
      if (byte < MORE) return at + 1;
    }
    throw new FrameError('ERR_FRAME_INVALID', `A varint length has more than ${LONGEST_VARINT} bytes.`);
  },
  read(bytes, start, end) {
    let value = 0;
    for (let at = end - 1; at >= start; at--) value = value * MORE + (bytes.readUInt8(at) % MORE);
    return value;
  },
  sizeOf(value) {
    let size = 1;
    while (value >= MORE ** size) size++;
    return size;
  },
  write(frame, start, value) {
    let [at, rest] = [start, value];
    for (; rest >= MORE; rest = Math.floor(rest / MORE)) frame[at++] = MORE + (rest % MORE);
    frame[at] = rest;
  },
};
