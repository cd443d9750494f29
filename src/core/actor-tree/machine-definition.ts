import type { AnyStateMachine } from 'xstate';
import { isPlain, outline, outlineFields } from './redact.js';
import { memoize } from '../../base/memoize.js';

/** Fields of a config that hold the program's data, and not the chart. */
const DATA = new Set(['context', 'input', 'output']);
/** Fields of a config whose keys are the user's names. */
const NAMED = new Set(['states', 'on', 'after']);

const plainConfig = memoize((config: object) => plain(config, false, []) as object);

/** A machine's config as plain JSON: the whole chart, with functions by name and data in outline. */
export function definitionOf(machine: AnyStateMachine): object {
  return plainConfig(machine.config as object);
}

function plain(value: unknown, named: boolean, path: readonly unknown[]): unknown {
  if (typeof value === 'string') return value;
  if (typeof value === 'function') return { type: value.name || 'inline' };
  if (path.includes(value)) return '[circular]';
  if (Array.isArray(value)) return value.map((item) => plain(item, false, [...path, value]));
  if (!isPlain(value)) return outline(value);

  const copy: [string, unknown][] = [];
  for (const [key, field] of Object.entries(value)) {
    if (field === undefined) continue;
    if (named) copy.push([key, plain(field, false, [...path, value])]);
    else if (key === 'src') copy.push([key, typeof field === 'string' ? field : 'inline']);
    // Data that a function computes has no JSON form.
    else if (typeof field === 'function' && (DATA.has(key) || key === 'params')) continue;
    else if (DATA.has(key)) copy.push([key, outlineFields(field)]);
    else copy.push([key, plain(field, NAMED.has(key), [...path, value])]);
  }
  return Object.fromEntries(copy);
}
