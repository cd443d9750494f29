import { OptionError } from '../errors.js';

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

export function integer(least: number, most = Number.MAX_SAFE_INTEGER): Check {
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  return rule(
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most,
    `use a whole number ${range}`,
  );
}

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
    if (!isObject(value)) throw new OptionError(name ?? 'options', value, 'use an object');
    for (const [key, field] of Object.entries(value)) {
      const path = name === undefined ? key : `${name}.${key}`;
      const check = Object.hasOwn(table, key) ? table[key] : undefined;
      if (!check) throw new OptionError(path, field, unknownKey(key, Object.keys(table)));
      if (field !== undefined) check(field, path);
    }
  };
}

/** The mend for a key that is none of the known ones. */
export function unknownKey(key: string, known: readonly string[]): string {
  const near = known.find((name) => isNear(key.toLowerCase(), name.toLowerCase()));
  return `there is no such option; ${near ? `the nearest is ${near}` : `use one of ${known.join(', ')}`}`;
}

/** Whether two words differ in no more than two neighbouring letters. */
function isNear(a: string, b: string): boolean {
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  const most = Math.min(a.length, b.length) - same;
  for (let back = 1; back <= most && a.at(-back) === b.at(-back); back++) same++;
  return same >= 2 && Math.max(a.length, b.length) - same <= 2;
}
