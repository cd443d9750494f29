import { FrameError, OptionError } from '../base/errors.js';
import { fields } from '../base/option-checks.js';
import type { Codec, Frame } from './codec.js';
import { lineChecks, lines } from './lines.js';

/** The options of `jsonLines`. */
export interface JsonLinesOptions {
  /** The longest line in bytes, without its ending. Default 1,048,576. */
  maxLength?: number | undefined;
  /** Takes a last line that has no ending as a line. By default it is an `ERR_FRAME_TRUNCATED`. */
  allowUnterminated?: boolean | undefined;
  /** Drops a line over `maxLength`, and counts it in `bytesDiscarded`. By default it is an `ERR_FRAME_TOO_LARGE`. */
  skipTooLong?: boolean | undefined;
}

const checkOptions = fields(lineChecks);

/** One JSON value on each line. Blank lines are skipped. Nothing checks that a value really is an `In`. */
export function jsonLines<In = unknown, Out = unknown>(options: JsonLinesOptions = {}): Codec<In, Out> {
  checkOptions(options);
  const text = lines({ ...options, maxLength: options.maxLength ?? 2 ** 20 });

  const parse = (line = ''): In | undefined => {
    // This also drops a byte-order mark, which a file piped to the socket may begin with.
    const json = line.trim();
    try {
      return json === '' ? undefined : (JSON.parse(json) as In);
    } catch (cause) {
      throw new FrameError('ERR_FRAME_INVALID', 'A line is not JSON.', { cause });
    }
  };

  return {
    maxFrameLength: text.maxFrameLength,
    decode(bytes, seen) {
      const frame = text.decode(bytes, seen);
      // A discarded line has no message, and neither has its tail.
      return frame?.discarded
        ? (frame as Frame<never>)
        : frame && { message: parse(frame.message), length: frame.length };
    },
    ...(options.allowUnterminated && { decodeRest: (bytes: Buffer) => parse(text.decodeRest?.(bytes)) }),
    encode(value) {
      const json = JSON.stringify(value) as string | undefined;
      if (json === undefined) throw new OptionError('message', value, 'use a value that JSON can hold');
      return `${json}\n`;
    },
  };
}
