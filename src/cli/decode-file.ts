import { LastwordError } from '../base/errors.js';

/** A services file that cannot be used. The message starts with `file:line:column`, which editors can follow. */
export class FileError extends LastwordError<'ERR_SERVICES_FILE'> {
  constructor(place: string, problem: string) {
    super('ERR_SERVICES_FILE', `${place}: ${problem}`);
  }
}

/** `file:line:column`. Both count from 1. */
export function placeIn(file: string, text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n|\r|\n/);
  return `${file}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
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
  if (encoding === 'utf-32') throw new FileError(file, 'This is UTF-32, or no text. Save it as UTF-8.');
  try {
    // A tool that adds a mark to a file that has one leaves two.
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\uFEFF+/, '');
  } catch {
    const lossy = new TextDecoder(encoding).decode(bytes);
    const problem = `This character is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`;
    throw new FileError(placeIn(file, lossy, lossy.indexOf('\uFFFD')), problem);
  }
}
