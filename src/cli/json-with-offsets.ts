import { FileError, placeIn } from './decode-file.js';

/** A JSON value, and the offset of each key in it by dotted path. */
export interface JsonWithOffsets {
  readonly value: unknown;
  readonly offsets: ReadonlyMap<string, number>;
}

const DEEPEST = 64;
const SPACE = /[ \t\r\n]*/y;
const SCALAR = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.])/y;
// eslint-disable-next-line no-control-regex -- JSON forbids them in a string
const STRING_START = /"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*/y;

/** What people write in JSON by mistake. */
const HINTS: readonly [RegExp, string][] = [
  [/^(?:\/[/*]|#)/, 'JSON has no comments.'],
  [/^['‘’“”„]/, 'Use straight double quotes.'],
];

/**
 * Parses strict JSON. `JSON.parse` gives no place for a key, none for many errors, and lets a repeated key replace
 * the first in silence.
 */
export function parseJson(text: string, file: string): JsonWithOffsets {
  const offsets = new Map<string, number>();
  let at = 0;

  function fail(problem: string, offset = at): never {
    throw new FileError(placeIn(file, text, offset), problem);
  }

  function match(pattern: RegExp): string | undefined {
    pattern.lastIndex = at;
    const found = pattern.exec(text)?.[0];
    at += found?.length ?? 0;
    return found;
  }

  function take(mark: string): boolean {
    match(SPACE);
    if (text[at] !== mark) return false;
    at++;
    return true;
  }

  function expected(what: string): never {
    const rest = text.slice(at, at + 24);
    const hint = HINTS.find(([pattern]) => pattern.test(rest))?.[1];
    fail(`Expected ${what}, but found ${show(rest)}.${hint ? ` ${hint}` : ''}`);
  }

  function string(): string | undefined {
    match(SPACE);
    const start = match(STRING_START);
    if (start === undefined) return undefined;
    if (text[at] === '\\') fail('This is no JSON escape. Write a backslash as \\\\, or use / in a path.');
    if (text[at] !== '"') expected('the closing quote');
    at++;
    return JSON.parse(`${start}"`) as string;
  }

  function items(close: string, item: () => void): void {
    if (take(close)) return;
    for (;;) {
      item();
      if (take(close)) return;
      if (!take(',')) expected(`"," or "${close}"`);
      const comma = at - 1;
      if (take(close)) fail(`Remove this comma: JSON allows none before "${close}".`, comma);
    }
  }

  function value(path: readonly string[]): unknown {
    if (path.length > DEEPEST) fail(`This is nested more than ${DEEPEST} deep.`);
    if (take('[')) {
      const list: unknown[] = [];
      items(']', () => list.push(value([...path, String(list.length)])));
      return list;
    }
    if (take('{')) {
      const entries = new Map<string, unknown>();
      items('}', () => {
        match(SPACE);
        const start = at;
        const key = string() ?? expected('a key in double quotes');
        if (entries.has(key))
          fail(`The key ${JSON.stringify(key)} is there twice. Remove or rename one.`, start);
        offsets.set([...path, key].join('.'), start);
        if (!take(':')) expected('":"');
        entries.set(key, value([...path, key]));
      });
      return Object.fromEntries(entries);
    }
    return string() ?? JSON.parse(match(SCALAR) ?? expected('a value'));
  }

  const parsed = value([]);
  match(SPACE);
  if (at < text.length) expected('the end of the file');
  return { value: parsed, offsets };
}

/** The next word or character, by its number if it cannot be seen. */
function show(rest: string): string {
  const [first] = /^[\w.-]+|^./su.exec(rest) ?? [];
  if (first === undefined) return 'the end of the file';
  if (first === '\n' || first === '\r') return 'the end of the line';
  if (!/[\p{C}\p{Z}]/u.test(first)) return first === '"' ? 'a string' : `"${first}"`;
  return `U+${(first.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0')}`;
}
