import { readdirSync, readFileSync } from 'node:fs';

/** For systems that state no limit, as Windows does not. */
const ASSUMED_LIMIT = 65_536;
/** About what a Node process holds before it opens anything. */
const ASSUMED_IN_USE = 32;

/**
 * How many sockets this process can hold. Past the descriptor limit libuv drops clients in silence, so this leaves
 * out what is open now, and a tenth of the limit (8 to 1,024) for the program's own files.
 */
export function socketLimit(): number {
  const limit = descriptorLimit();
  const reserve = Math.min(Math.max(Math.floor(limit / 10), 8), 1024);
  return Math.max(limit - descriptorsInUse() - reserve, 2);
}

function descriptorLimit(): number {
  let limit: unknown;
  try {
    limit = Number(/^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1]);
  } catch {
    // The report works everywhere, but takes tens of milliseconds.
    const report = process.report.getReport() as { userLimits?: { open_files?: { soft?: unknown } } };
    limit = report.userLimits?.open_files?.soft;
  }
  return typeof limit === 'number' && limit > 0 ? limit : ASSUMED_LIMIT;
}

function descriptorsInUse(): number {
  try {
    return readdirSync('/dev/fd').length;
  } catch {
    return ASSUMED_IN_USE;
  }
}
