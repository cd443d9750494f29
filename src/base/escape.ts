/** Writes each character that the global pattern matches as `\uXXXX`. */
export function escapeAll(text: string, pattern: RegExp): string {
  return text.replace(pattern, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
