import { NOTHING, toBuffer, type Chunk } from '../base/bytes.js';
import { FrameError, OptionError } from '../base/errors.js';
import { boolean, chunk, fields, integer } from '../base/option-checks.js';
import { tooLarge, type Codec, type Decoder, type Frame } from './codec.js';

/** The options of `delimited`. */
export interface DelimitedOptions {
  /** The longest message in bytes, without the delimiter. Default 65,536. */
  maxLength?: number | undefined;
  /** Takes a last message that has no delimiter as a message. By default it is an `ERR_FRAME_TRUNCATED`. */
  allowUnterminated?: boolean | undefined;
  /** Drops a message over `maxLength`, and counts it in `bytesDiscarded`. By default it is an `ERR_FRAME_TOO_LARGE`. */
  skipTooLong?: boolean | undefined;
  /** Bytes that stand before each message. Any others between messages count in `bytesDiscarded`. Default: none. */
  start?: Chunk | undefined;
}

const checkOptions = fields({
  maxLength: integer(1, 2 ** 30),
  allowUnterminated: boolean,
  skipTooLong: boolean,
  start: chunk,
});

function markOf(given: Chunk, name: string): Buffer {
  chunk(given, name);
  const mark = Buffer.from(toBuffer(given));
  if (mark.length === 0) throw new OptionError(name, given, 'use at least one byte');
  return mark;
}

/** Where a mark starts, or may yet turn out to start once more bytes have come. */
function firstChanceOf(mark: Buffer, bytes: Buffer): number {
  let at = bytes.indexOf(mark);
  if (at !== -1) return at;
  at = Math.max(bytes.length - mark.length + 1, 0);
  while (mark.compare(bytes, at, bytes.length, 0, bytes.length - at) !== 0) at++;
  return at;
}

/**
 * Messages that each end with the same bytes.
 *
 * @example
 * const mllp = delimited('\x1c\r', { start: '\x0b' });
 */
export function delimited(delimiter: Chunk, options: DelimitedOptions = {}): Codec<Buffer, Chunk> {
  const mark = markOf(delimiter, 'delimiter');
  checkOptions(options);
  const { maxLength = 65_536, allowUnterminated, skipTooLong } = options;
  const start = options.start === undefined ? NOTHING : markOf(options.start, 'start');
  // The start of the delimiter may be among the last bytes.
  const overlap = mark.length - 1;

  const dropMessage = (bytes: Buffer, end: number): Frame<Buffer> =>
    end === -1
      ? { message: undefined, length: bytes.length - overlap, tail: restOfMessage }
      : { message: undefined, length: end + mark.length };
  const restOfMessage: Decoder<Buffer> = {
    maxFrameLength: Number.MAX_SAFE_INTEGER,
    decode: (bytes) => (bytes.length > overlap ? dropMessage(bytes, bytes.indexOf(mark)) : undefined),
    ...(allowUnterminated && { decodeRest: () => undefined }),
  };

  return {
    maxFrameLength: start.length + maxLength + mark.length,
    decode(bytes, seen) {
      const stray = start.length > 0 ? firstChanceOf(start, bytes) : 0;
      if (stray > 0) return { message: undefined, length: stray, discarded: true };
      const end = bytes.indexOf(mark, Math.max(seen - overlap, start.length));
      if ((end === -1 ? bytes.length - overlap : end) - start.length > maxLength) {
        if (!skipTooLong) throw tooLarge('A message', 'maxLength', maxLength);
        return { ...dropMessage(bytes, end), discarded: true };
      }
      return end === -1
        ? undefined
        : { message: bytes.subarray(start.length, end), length: end + mark.length };
    },
    ...(allowUnterminated && {
      decodeRest(bytes: Buffer) {
        if (bytes.length < start.length)
          throw new FrameError('ERR_FRAME_TRUNCATED', 'The input ended in a start marker.');
        if (bytes.length - start.length > maxLength) throw tooLarge('A message', 'maxLength', maxLength);
        return bytes.subarray(start.length);
      },
    }),
    encode(message) {
      chunk(message, 'message');
      const frame = Buffer.concat([start, toBuffer(message), mark]);
      if (frame.indexOf(mark, start.length) !== frame.length - mark.length) {
        throw new OptionError('message', message, 'escape the delimiter in it, or use lengthPrefixed()');
      }
      return frame;
    },
  };
}
