import { OptionError } from '../base/errors.js';
import { boolean, fields, integer, oneOf } from '../base/option-checks.js';
import { tooLarge, type Codec, type Decoder, type Frame } from './codec.js';

/** The options of `lines`. */
export interface LinesOptions {
  /** The longest line in bytes, without its ending. Default 65,536. */
  maxLength?: number | undefined;
  /** What ends a line that we write. Default `'\n'`. LF and CRLF are always read. */
  newline?: '\n' | '\r\n' | '\r' | '\r\0' | undefined;
  /** Also reads CR and CR NUL as endings. Default `false`. A `newline` that is one of those needs it. */
  allowCR?: boolean | undefined;
  /** Default `'utf8'`, where a bad byte becomes U+FFFD. `'latin1'` keeps every byte. */
  encoding?: 'utf8' | 'latin1' | undefined;
  /** Takes a last line that has no ending as a line. By default it is an `ERR_FRAME_TRUNCATED`. */
  allowUnterminated?: boolean | undefined;
  /** Drops a line over `maxLength`, and counts it in `bytesDiscarded`. By default it is an `ERR_FRAME_TOO_LARGE`. */
  skipTooLong?: boolean | undefined;
}

const NUL = 0x00;
const LF = 0x0a;
const CR = 0x0d;

/** Below the longest string that V8 makes. */
const LONGEST_LINE = 2 ** 28;

export const lineChecks = {
  maxLength: integer(1, LONGEST_LINE),
  allowUnterminated: boolean,
  skipTooLong: boolean,
};
const checkOptions = fields({
  ...lineChecks,
  newline: oneOf('\n', '\r\n', '\r', '\r\0'),
  allowCR: boolean,
  encoding: oneOf('utf8', 'latin1'),
});

/** A line is given at its CR, since nothing may follow. An LF or NUL that does follow belongs to that ending. */
const afterCR: Decoder<never> & { optional: true } = {
  // Also behind a line that was skipped, no frame is under way while this waits.
  optional: true,
  maxFrameLength: 1,
  decode: (bytes) => ({ message: undefined, length: bytes[0] === LF || bytes[0] === NUL ? 1 : 0 }),
};

const indexOfLF = (bytes: Buffer, from: number): number => bytes.indexOf(LF, from);

/** One pass. A search for each in turn would go through all that is held, for every line. */
function indexOfCROrLF(bytes: Buffer, from: number): number {
  for (let at = from; at < bytes.length; at++) if (bytes[at] === CR || bytes[at] === LF) return at;
  return -1;
}

/** The frame whose ending starts at `end`. */
function frameTo(bytes: Buffer, end: number, message: string | undefined): Frame<string> {
  return bytes[end] === CR ? { message, length: end + 1, tail: afterCR } : { message, length: end + 1 };
}

/** Lines of text that end in LF or CRLF, and with `allowCR` in CR or CR NUL. */
export function lines(options: LinesOptions = {}): Codec<string> {
  checkOptions(options);
  const { maxLength = 65_536, newline = '\n', encoding = 'utf8', allowUnterminated, skipTooLong } = options;
  const writesCR = !newline.endsWith('\n');
  const { allowCR = false } = options;
  if (writesCR && !allowCR) throw new OptionError('newline', newline, 'give allowCR: true with it');
  const findEnd = allowCR ? indexOfCROrLF : indexOfLF;
  const textBefore = (bytes: Buffer, end: number): number => (bytes[end - 1] === CR ? end - 1 : end);

  const dropLine = (bytes: Buffer, end: number): Frame<string> =>
    end === -1
      ? { message: undefined, length: bytes.length, tail: restOfLine }
      : frameTo(bytes, end, undefined);
  const restOfLine: Decoder<string> = {
    maxFrameLength: Number.MAX_SAFE_INTEGER,
    decode: (bytes) => dropLine(bytes, findEnd(bytes, 0)),
    ...(allowUnterminated && { decodeRest: () => undefined }),
  };

  return {
    maxFrameLength: maxLength + 2,
    decode(bytes, seen) {
      const end = findEnd(bytes, seen);
      const length = textBefore(bytes, end === -1 ? bytes.length : end);
      if (length > maxLength) {
        if (!skipTooLong) throw tooLarge('A line', 'maxLength', maxLength);
        return { ...dropLine(bytes, end), discarded: true };
      }
      return end === -1 ? undefined : frameTo(bytes, end, bytes.toString(encoding, 0, length));
    },
    ...(allowUnterminated && {
      decodeRest: (bytes: Buffer) => bytes.toString(encoding, 0, textBefore(bytes, bytes.length)),
    }),
    encode(line) {
      if (typeof line !== 'string')
        throw new OptionError('line', line, 'use a string, or jsonLines() for values');
      // Or a peer's text inside an answer could pass for a second answer.
      if (line.includes('\n')) throw new OptionError('line', line, 'use no line feed: lines() adds it');
      if (allowCR && line.includes('\r')) throw new OptionError('line', line, 'use no CR: it ends a line');
      if (newline === '\r' && line.startsWith('\0')) {
        throw new OptionError('line', line, 'use no NUL at its start: it would pass for part of a CR NUL');
      }
      if (encoding === 'utf8') return line + newline;
      // Node keeps the low byte of a wider character, and that may be a line feed.
      if (/[\u0100-\uffff]/.test(line)) throw new OptionError('line', line, 'use only characters of latin1');
      return Buffer.from(line + newline, encoding);
    },
  };
}
