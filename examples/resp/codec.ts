// RESP, the Redis protocol. A frame is one element and not a whole command, so no byte is ever parsed twice.
import { FrameError, type Codec } from 'lastword';

/** The number of strings in the command that follows, or one of those strings, with a character for each byte. */
export type Element = number | string;

export type Answer = { status: string } | { error: string } | string | number | null | Answer[];

const LONGEST_HEADER = 16;
const LONGEST_STRING = 1024 * 1024;
const MOST_STRINGS = 32;

export const invalid = (problem: string) => new FrameError('ERR_FRAME_INVALID', `Protocol error: ${problem}`);

function encode(answer: Answer): string {
  if (answer === null) return '$-1\r\n';
  if (typeof answer === 'number') return `:${answer}\r\n`;
  if (typeof answer === 'string') return `$${answer.length}\r\n${answer}\r\n`;
  if (Array.isArray(answer)) return `*${answer.length}\r\n${answer.map(encode).join('')}`;
  // An error may quote the client, and must stay one line.
  return 'status' in answer ? `+${answer.status}\r\n` : `-ERR ${answer.error.replace(/[^ -~]/g, '?')}\r\n`;
}

export const resp: Codec<Element, Answer> = {
  maxFrameLength: LONGEST_HEADER + LONGEST_STRING + 2,
  decode(bytes) {
    const start = bytes.toString('latin1', 0, LONGEST_HEADER);
    if (!start.includes('\n') && start.length < LONGEST_HEADER) return undefined;
    const [header, kind, digits] = /^([*$])(\d+)\r\n/.exec(start) ?? [];
    if (!header) throw invalid('expected an array of bulk strings');
    const size = Number(digits);
    if (kind === '*') {
      if (size < 1 || size > MOST_STRINGS) throw invalid(`a command has 1 to ${MOST_STRINGS} strings`);
      return { message: size, length: header.length };
    }
    if (size > LONGEST_STRING) throw invalid(`a string has at most ${LONGEST_STRING} bytes`);
    const end = header.length + size;
    if (bytes.length < end + 2) return undefined;
    if (bytes.toString('latin1', end, end + 2) !== '\r\n') throw invalid('a string must end with CRLF');
    return { message: bytes.toString('latin1', header.length, end), length: end + 2 };
  },
  encode: (answer) => Buffer.from(encode(answer), 'latin1'),
};
