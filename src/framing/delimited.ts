import { toBuffer, type Chunk } from '../base/bytes.js';
import { OptionError } from '../base/errors.js';
import { boolean, chunk, fields, integer } from '../base/option-checks.js';
import { tooLarge, type Codec } from './codec.js';

/** The options of `delimited`. */
export interface DelimitedOptions {
  /** The longest message in bytes, without the delimiter. Default 65,536. */
  maxLength?: number | undefined;
  /** Takes a last message that has no delimiter as a message. By default it is an `ERR_FRAME_TRUNCATED`. */
  allowUnterminated?: boolean | undefined;
}

const checkOptions = fields({ maxLength: integer(1, 2 ** 30), allowUnterminated: boolean });

/** Messages that each end with the same bytes. */
export function delimited(delimiter: Chunk, options: DelimitedOptions = {}): Codec<Buffer, Chunk> {
  chunk(delimiter, 'delimiter');
  checkOptions(options);
  const mark = Buffer.from(toBuffer(delimiter));
  if (mark.length === 0) throw new OptionError('delimiter', delimiter, 'use at least one byte');
  const { maxLength = 65_536 } = options;

  const checkLength = (length: number): void => {
    if (length > maxLength) throw tooLarge('A message', 'maxLength', maxLength);
  };

  return {
    maxFrameLength: maxLength + mark.length,
    decode(bytes, seen) {
      // The start of the delimiter may be among the last bytes.
      const overlap = mark.length - 1;
      const end = bytes.indexOf(mark, Math.max(seen - overlap, 0));
      checkLength(end === -1 ? bytes.length - overlap : end);
      return end === -1 ? undefined : { message: bytes.subarray(0, end), length: end + mark.length };
    },
    ...(options.allowUnterminated && {
      decodeRest(bytes: Buffer) {
        checkLength(bytes.length);
        return bytes;
      },
    }),
    encode(message) {
      chunk(message, 'message');
      const frame = Buffer.concat([toBuffer(message), mark]);
      if (frame.indexOf(mark) !== frame.length - mark.length) {
        throw new OptionError('message', message, 'escape the delimiter in it, or use lengthPrefixed()');
      }
      return frame;
    },
  };
}
