import { OptionError } from './errors.js';

/** Throws an `OptionError` if the value is wrong for the named option. */
export type Check = (value: unknown, name: string) => void;

export function rule(accepts: (value: unknown) => boolean, mend: string): Check {
  return (value, name) => {
    if (!accepts(value)) throw new OptionError(name, value, mend);
  };
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function hasMethod(value: unknown, name: string): boolean {
  return isObject(value) && typeof value[name] === 'function';
}

export function withoutUndefined<T extends object>(options: T): T {
  const given = Object.entries(options as Record<string, unknown>).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given) as T;
}

export function integer(least: number, most = Number.MAX_SAFE_INTEGER): Check {
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  return rule(
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most,
    `use a whole number ${range}`,
  );
}

/** A count for which `Infinity` means no limit. */
export const limit = rule(
  (value) => value === Infinity || (Number.isSafeInteger(value) && (value as number) >= 1),
  'use a whole number of at least 1, or Infinity',
);

export function oneOf(...choices: readonly unknown[]): Check {
  return rule(
    (value) => choices.includes(value),
    `use ${choices.map((c) => JSON.stringify(c)).join(' or ')}`,
  );
}

export function withMethods(...names: string[]): Check {
  return rule(
    (value) => names.every((name) => hasMethod(value, name)),
    `use an object with ${names.join(', ')}`,
  );
}

export const boolean = oneOf(true, false);
export const text = rule(
  (value) => typeof value === 'string' && value !== '',
  'use a string that is not empty',
);
export const callback = rule((value) => typeof value === 'function', 'use a function');
export const abortSignal = rule((value) => value instanceof AbortSignal, 'use an AbortSignal');
export const chunk = rule(
  (value) => typeof value === 'string' || value instanceof Uint8Array,
  'use a string or a Uint8Array',
);
export const chunkOrCallback = rule(
  (value) => typeof value === 'string' || typeof value === 'function' || value instanceof Uint8Array,
  'use a string, a Uint8Array or a function',
);
export const duration = rule(
  (value) => typeof value === 'number' && value > 0 && value < Infinity,
  'use a finite number of milliseconds above 0',
);
export const durationOrZero = rule(
  (value) => typeof value === 'number' && value >= 0 && value < Infinity,
  'use a finite number of milliseconds, 0 or more',
);
export const durationOrOff = rule(
  (value) => typeof value === 'number' && value > 0,
  'use a number of milliseconds above 0, or Infinity for no limit',
);

/** Checks an object of options. `undefined` stands for the default, and an unknown key is an error. */
export function fields(table: Readonly<Record<string, Check>>): (value: unknown, name?: string) => void {
  return (value, name) => {
    if (!isObject(value)) {
      throw new OptionError(
        name ?? 'options',
        value,
        `use an object such as { ${Object.keys(table)[0] ?? ''}: … }`,
      );
    }
    for (const [key, field] of Object.entries(value)) {
      const path = name === undefined ? key : `${name}.${key}`;
      const check = Object.hasOwn(table, key) ? table[key] : undefined;
      if (!check) {
        // What stands under an unknown key may be a secret in the wrong place.
        const shown = typeof field === 'string' || typeof field === 'object' ? '…' : field;
        throw new OptionError(path, shown, unknownKey(key, Object.keys(table)));
      }
      if (field !== undefined) check(field, path);
    }
  };
}

/** The mend for a key that is none of the known ones. */
export function unknownKey(key: string, known: readonly string[]): string {
  const near = [0, 1, 2]
    .filter((edits) => edits < key.length / 2)
    .flatMap((edits) => known.filter((name) => within(edits, key.toLowerCase(), name.toLowerCase())))[0];
  return `there is no such option; ${near ? `the nearest is ${near}` : `use one of ${known.join(', ')}`}`;
}

/** Whether so many letters added, dropped, changed or swapped turn one word into the other. */
function within(edits: number, a: string, b: string): boolean {
  if (Math.abs(a.length - b.length) > edits) return false;
  if (a === '' || b === '') return true;
  const [restA, restB] = [a.slice(1), b.slice(1)];
  if (a.charAt(0) === b.charAt(0)) return within(edits, restA, restB);
  if (a.startsWith(b.charAt(1) + b.charAt(0)) && within(edits - 1, a.slice(2), b.slice(2))) return true;
  return within(edits - 1, restA, restB) || within(edits - 1, restA, b) || within(edits - 1, a, restB);
}

/** Checks what a hook such as `refusal` has answered. */
export function lastWords(answer: unknown, hook: string): string | Uint8Array | undefined {
  // It is turned down below, and its rejection must not end the process as well.
  if (answer instanceof Promise) answer.catch(() => undefined);
  if (answer !== undefined) chunk(answer, `answer of ${hook}`);
  return answer as string | Uint8Array | undefined;
}
