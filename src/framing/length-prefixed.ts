import { toBuffer, type Chunk } from '../base/bytes.js';
import { FrameError, OptionError } from '../base/errors.js';
import { boolean, chunk, fields, integer, oneOf } from '../base/option-checks.js';
import { tooLarge, type Codec } from './codec.js';
import { passOver } from './fixed-length.js';
import { fixedField, varintField } from './length-field.js';

/** The options of `lengthPrefixed`. */
export interface LengthPrefixedOptions {
  /** The longest message in bytes, without the prefix. Default 1,048,576. */
  maxLength?: number | undefined;
  /** The size of the prefix, from 1 to 4 bytes, or `'varint'` as in Protocol Buffers and MQTT. Default 4. */
  prefixLength?: number | 'varint' | undefined;
  /** The byte order of a prefix that is no varint. Default `'big'`. */
  endian?: 'big' | 'little' | undefined;
  /** How many bytes stand before the prefix. They are the first bytes of the message, read or written. Default 0. */
  offset?: number | undefined;
  /** Added to the prefix's value to give the number of bytes behind it: -4 if 4 bytes count themselves. Default 0. */
  lengthAdjustment?: number | undefined;
  /** Drops a message over `maxLength`, and counts it in `bytesDiscarded`. By default it is an `ERR_FRAME_TOO_LARGE`. */
  skipTooLong?: boolean | undefined;
}

const checkOptions = fields({
  maxLength: integer(1, 2 ** 30),
  prefixLength: oneOf(1, 2, 3, 4, 'varint'),
  endian: oneOf('big', 'little'),
  offset: integer(0, 65_535),
  lengthAdjustment: integer(-65_535, 65_535),
  skipTooLong: boolean,
});

/**
 * Messages whose length stands before them, or `offset` bytes into them. A message is its frame without that prefix.
 *
 * @example
 * const mqtt = lengthPrefixed({ offset: 1, prefixLength: 'varint' });
 * const modbus = lengthPrefixed({ offset: 4, prefixLength: 2 });
 * const postgres = lengthPrefixed({ offset: 1, lengthAdjustment: -4 });
 */
export function lengthPrefixed(options: LengthPrefixedOptions = {}): Codec<Buffer, Chunk> {
  checkOptions(options);
  const { maxLength = 2 ** 20, prefixLength = 4, endian, offset = 0, lengthAdjustment = 0 } = options;
  const { skipTooLong = false } = options;
  if (prefixLength === 'varint' && endian)
    throw new OptionError('endian', endian, 'leave it out for a varint');
  const field = prefixLength === 'varint' ? varintField : fixedField(prefixLength, endian ?? 'big');
  const shortest = offset + Math.max(lengthAdjustment, 0);
  const longest = offset + lengthAdjustment + field.maxValue;
  if (maxLength < shortest) {
    throw new OptionError('maxLength', maxLength, `use at least ${shortest}, the shortest message`);
  }

  return {
    maxFrameLength: field.maxSize + maxLength,
    decode(bytes) {
      const bodyStart = field.end(bytes, offset);
      if (bodyStart === undefined) return undefined;
      const declared = field.read(bytes, offset, bodyStart);
      const bodyLength = declared + lengthAdjustment;
      if (bodyLength < 0) {
        const problem = `A length of ${declared} is less than the ${-lengthAdjustment} bytes that it always counts.`;
        throw new FrameError('ERR_FRAME_INVALID', problem);
      }
      if (offset + bodyLength > maxLength) {
        if (!skipTooLong) throw tooLarge(`A message of ${offset + bodyLength} bytes`, 'maxLength', maxLength);
        const tail = passOver<Buffer>(bodyLength, undefined);
        return { message: undefined, length: bodyStart, discarded: true, tail };
      }
      const length = bodyStart + bodyLength;
      if (bytes.length < length) return undefined;
      const body = bytes.subarray(bodyStart, length);
      return { message: offset === 0 ? body : Buffer.concat([bytes.subarray(0, offset), body]), length };
    },
    encode(message) {
      chunk(message, 'message');
      const bytes = toBuffer(message);
      if (bytes.length < shortest) {
        throw new OptionError('message length', bytes.length, `use at least ${shortest} bytes`);
      }
      if (bytes.length > longest) {
        throw new OptionError('message length', bytes.length, `use a prefixLength above ${prefixLength}`);
      }
      const declared = bytes.length - offset - lengthAdjustment;
      const size = field.sizeOf(declared);
      const frame = Buffer.allocUnsafe(size + bytes.length);
      frame.set(bytes, size);
      // The bytes that go before the prefix move to the front, which leaves its place free.
      if (offset > 0) frame.copyWithin(0, size, size + offset);
      field.write(frame, offset, declared);
      return frame;
    },
  };
}
