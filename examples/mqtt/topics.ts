// Topics are levels joined by `/`. In a filter, `+` stands for one level, and a last `#` for any number.

export const isTopic = (text: string): boolean => /^[^+#]+$/.test(text);

export const isFilter = (text: string): boolean =>
  text !== '' &&
  text
    .split('/')
    .every(
      (level, at, { length }) => level === '+' || (level === '#' && at === length - 1) || !/[+#]/.test(level),
    );

export function matches(filter: string, topic: string): boolean {
  if (topic.startsWith('$') && !filter.startsWith('$')) return false;
  const [wanted, levels] = [filter.split('/'), topic.split('/')];
  const isOpen = wanted.at(-1) === '#' && wanted.pop() !== undefined;
  if (isOpen ? levels.length < wanted.length : levels.length !== wanted.length) return false;
  return wanted.every((level, at) => level === '+' || level === levels[at]);
}
