import { LastwordError } from '../base/errors.js';

/** A place in a text. Both count from 1. */
export interface Position {
  readonly line: number;
  readonly column: number;
}

/** A services file that cannot be used. The message starts with `file:line:column`, which editors can follow. */
export class FileError extends LastwordError<'ERR_SERVICES_FILE'> {
  constructor(file: string, position: Position | undefined, problem: string) {
    super(
      'ERR_SERVICES_FILE',
      `${file}${position ? `:${position.line}:${position.column}` : ''}: ${problem}`,
    );
  }
}

export function positionOf(text: string, offset: number): Position {
  const lines = text.slice(0, offset).split(/\r\n|\r|\n/);
  return { line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
}

/** JSON starts with an ASCII character, so without a byte-order mark the zero bytes tell. */
function encodingOf(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4);
  if (/^0000|^....0000/.test(start)) return 'utf-32';
  if (/^feff|^00/.test(start)) return 'utf-16be';
  if (/^fffe|^..00/.test(start)) return 'utf-16le';
  return 'utf-8';
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. A legacy code page is never guessed. */
export function textOf(bytes: Buffer, file: string): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-32')
    throw new FileError(file, undefined, 'This is UTF-32, or no text. Save it as UTF-8.');
  try {
    // A tool that adds a mark to a file that has one leaves two.
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\uFEFF+/, '');
  } catch {
    const lossy = new TextDecoder(encoding).decode(bytes);
    const problem = `This character is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`;
    throw new FileError(file, positionOf(lossy, lossy.indexOf('\uFFFD')), problem);
  }
}
