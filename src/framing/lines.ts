import { OptionError } from '../base/errors.js';
import { boolean, fields, integer, oneOf } from '../base/option-checks.js';
import { tooLarge, type Codec } from './codec.js';

/** The options of `lines`. */
export interface LinesOptions {
  /** The longest line in bytes, without its ending. Default 65,536. */
  maxLength?: number | undefined;
  /** What ends a line that we write. Default `'\n'`. Both are always read. */
  newline?: '\n' | '\r\n' | undefined;
  /** Default `'utf8'`, where a bad byte becomes U+FFFD. `'latin1'` keeps every byte. */
  encoding?: 'utf8' | 'latin1' | undefined;
  /** Takes a last line that has no ending as a line. By default it is an `ERR_FRAME_TRUNCATED`. */
  allowUnterminated?: boolean | undefined;
}

const LF = 0x0a;
const CR = 0x0d;

/** Below the longest string that V8 makes. */
const LONGEST_LINE = 2 ** 28;

export const lineChecks = { maxLength: integer(1, LONGEST_LINE), allowUnterminated: boolean };
const checkOptions = fields({
  ...lineChecks,
  newline: oneOf('\n', '\r\n'),
  encoding: oneOf('utf8', 'latin1'),
});

/** Lines of text that end in LF or CRLF. */
export function lines(options: LinesOptions = {}): Codec<string> {
  checkOptions(options);
  const { maxLength = 65_536, newline = '\n', encoding = 'utf8' } = options;

  const textBefore = (bytes: Buffer, end: number): number => {
    const length = bytes[end - 1] === CR ? end - 1 : end;
    if (length > maxLength) throw tooLarge('A line', 'maxLength', maxLength);
    return length;
  };

  return {
    maxFrameLength: maxLength + 2,
    decode(bytes, seen) {
      const end = bytes.indexOf(LF, seen);
      const length = textBefore(bytes, end === -1 ? bytes.length : end);
      return end === -1 ? undefined : { message: bytes.toString(encoding, 0, length), length: end + 1 };
    },
    ...(options.allowUnterminated && {
      decodeRest: (bytes: Buffer) => bytes.toString(encoding, 0, textBefore(bytes, bytes.length)),
    }),
    encode(line) {
      if (typeof line !== 'string')
        throw new OptionError('line', line, 'use a string, or jsonLines() for values');
      // Or a peer's text inside an answer could pass for a second answer.
      if (line.includes('\n')) throw new OptionError('line', line, 'use no line feed: lines() adds it');
      if (encoding === 'utf8') return line + newline;
      // Node keeps the low byte of a wider character, and that may be a line feed.
      if (/[\u0100-\uffff]/.test(line)) throw new OptionError('line', line, 'use only characters of latin1');
      return Buffer.from(line + newline, encoding);
    },
  };
}
