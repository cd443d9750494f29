import { toBuffer, type Chunk } from '../base/bytes.js';
import { OptionError } from '../base/errors.js';
import { chunk, fields, integer, oneOf } from '../base/option-checks.js';
import { tooLarge, type Codec } from './codec.js';

/** The options of `lengthPrefixed`. */
export interface LengthPrefixedOptions {
  /** The longest message in bytes, without the prefix. Default 1,048,576. */
  maxLength?: number | undefined;
  /** The size of the prefix, from 1 to 4 bytes. Default 4. */
  prefixLength?: number | undefined;
  /** The byte order of the prefix. Default `'big'`. */
  endian?: 'big' | 'little' | undefined;
}

const checkOptions = fields({
  maxLength: integer(1, 2 ** 30),
  prefixLength: integer(1, 4),
  endian: oneOf('big', 'little'),
});

/** Messages that each follow their length, an unsigned integer that does not count itself. */
export function lengthPrefixed(options: LengthPrefixedOptions = {}): Codec<Buffer, Chunk> {
  checkOptions(options);
  const { maxLength = 2 ** 20, prefixLength = 4, endian = 'big' } = options;

  return {
    maxFrameLength: prefixLength + maxLength,
    decode(bytes) {
      if (bytes.length < prefixLength) return undefined;
      const declared =
        endian === 'big' ? bytes.readUIntBE(0, prefixLength) : bytes.readUIntLE(0, prefixLength);
      if (declared > maxLength) throw tooLarge(`A message of ${declared} bytes`, 'maxLength', maxLength);
      const length = prefixLength + declared;
      return bytes.length < length ? undefined : { message: bytes.subarray(prefixLength, length), length };
    },
    encode(message) {
      chunk(message, 'message');
      const body = toBuffer(message);
      if (body.length >= 256 ** prefixLength) {
        throw new OptionError('message length', body.length, `use a prefixLength above ${prefixLength}`);
      }
      const frame = Buffer.allocUnsafe(prefixLength + body.length);
      if (endian === 'big') frame.writeUIntBE(body.length, 0, prefixLength);
      else frame.writeUIntLE(body.length, 0, prefixLength);
      frame.set(body, prefixLength);
      return frame;
    },
  };
}
