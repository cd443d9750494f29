/** A count with its thousands marked. */
export function count(value: number): string {
  return value.toLocaleString('en-US');
}

/** A number of bytes, to three figures. */
export function size(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), 4);
  const value = bytes / 1024 ** power;
  return `${value.toFixed(value < 100 ? 1 : 0)} ${'KMGT'.charAt(power - 1)}iB`;
}

/** Milliseconds in the unit that suits them. */
export function span(ms: number): string {
  if (ms < 10) return `${Math.max(ms, 0).toFixed(1)} ms`;
  if (ms < 1000) return `${Math.floor(ms)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 60) return `${minutes} min ${Math.floor(ms / 1000) % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** The last name of a dotted state. */
export function leaf(state: string): string {
  return state.slice(state.lastIndexOf('.') + 1);
}

/** The states in a step's `from` or `to`: one for each parallel region. */
export function regionsOf(states: string): string[] {
  return states.split('\n');
}
