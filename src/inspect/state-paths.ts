import type { StateValue } from 'xstate';
import { escapeAll } from '../base/escape.js';

/** Escapes the characters that XML cannot hold, and those that would reorder the text around them. */
export function printable(text: string): string {
  return escapeAll(text, /[\p{Cc}\p{Cs}\p{Bidi_Control}\ufffe\uffff]/gu);
}

/** A state's path. A dot in a name becomes a look-alike, so that a dot always means nesting. */
export function pathOf(names: readonly string[]): string {
  return names.map((name) => printable(name).replaceAll('.', '\u2024')).join('.');
}

/** The path of every active state, parents first. */
export function activePaths(value: StateValue, above: readonly string[] = []): string[] {
  if (typeof value === 'string') return [pathOf([...above, value])];
  return Object.entries(value).flatMap(([name, child = {}]) => [
    pathOf([...above, name]),
    ...activePaths(child, [...above, name]),
  ]);
}

/** The innermost of some active paths: one for each parallel region. */
export function innermost(paths: readonly string[]): string[] {
  return paths.filter((path, index) => !paths[index + 1]?.startsWith(`${path}.`));
}
