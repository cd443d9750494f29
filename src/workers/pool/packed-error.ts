import { inspect } from 'node:util';
import * as errors from '../../base/errors.js';
import { WorkerError } from './worker-error.js';

/** What was thrown, in a form that can be posted. Cloning alone would lose an error's class and its `code`. */
export type PackedError =
  | { readonly value: unknown }
  | {
      readonly name: string;
      readonly message: string;
      readonly stack: string | undefined;
      readonly fields: Readonly<Record<string, PackedError>>;
      readonly cause: PackedError | undefined;
    };

/** How many errors deep a chain of causes is followed. It may be a circle. */
const DEPTH = 4;

const classes: Readonly<Record<string, unknown>> = {
  ...errors,
  WorkerError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
};

/** It never throws. What cannot be cloned becomes its description. */
export function packError(error: unknown, depth = DEPTH): PackedError {
  try {
    if (!(error instanceof Error)) return { value: structuredClone(error) };
    if (depth === 0) return { value: String(error) };
    const { name, message, stack, cause } = error;
    return structuredClone({
      name,
      message,
      stack,
      fields: Object.fromEntries(Object.entries(error).map(([key, it]) => [key, packError(it, depth - 1)])),
      cause: cause === undefined ? undefined : packError(cause, depth - 1),
    });
  } catch {
    return { value: describe(error) };
  }
}

/** An error of this library or of the language gets its class back. Any other keeps its name. */
export function unpackError(packed: PackedError): unknown {
  if ('value' in packed) return packed.value;
  const { name, message, stack, fields, cause } = packed;
  const error = new Error(message, cause && { cause: unpackError(cause) });
  const kind = classes[name];
  if (typeof kind === 'function' && kind.prototype instanceof Error)
    Object.setPrototypeOf(error, kind.prototype);
  for (const [key, field] of Object.entries(fields)) Reflect.set(error, key, unpackError(field));
  return Object.assign(error, { stack }, error.name === name ? {} : { name });
}

function describe(value: unknown): string {
  try {
    return inspect(value);
  } catch {
    return 'A value that cannot be shown.';
  }
}
