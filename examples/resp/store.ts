import type { Answer } from './codec.ts';

const MOST_BYTES = 256 * 1024 * 1024;
const OK = { status: 'OK' };

const values = new Map<string, string>();
let used = 0;

/** With an allowance for the entry itself. */
const cost = (key: string, value: string | undefined): number =>
  value === undefined ? 0 : key.length + value.length + 64;

function set(key: string, value: string): Answer {
  const after = used + cost(key, value) - cost(key, values.get(key));
  if (after > MOST_BYTES) return { error: 'the store is full' };
  used = after;
  values.set(key, value);
  return OK;
}

function remove(key: string): boolean {
  used -= cost(key, values.get(key));
  return values.delete(key);
}

function increment(key: string): Answer {
  const old = values.get(key) ?? '0';
  if (!/^-?\d{1,15}$/.test(old)) return { error: 'value is not an integer or out of range' };
  const stored = set(key, String(Number(old) + 1));
  return stored === OK ? Number(old) + 1 : stored;
}

export function run([name = '', ...args]: string[]): Answer {
  const [key = '', value = ''] = args;
  const is = (command: string, count: number): boolean =>
    name.toUpperCase() === command && args.length === count;
  if (is('GET', 1)) return values.get(key) ?? null;
  if (is('SET', 2)) return set(key, value);
  if (is('INCR', 1)) return increment(key);
  if (is('DEL', Math.max(args.length, 1))) return args.filter(remove).length;
  if (is('PING', 0)) return { status: 'PONG' };
  return { error: `unknown command '${name.slice(0, 64)}', or wrong number of arguments` };
}
