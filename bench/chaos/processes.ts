// What Linux tells of the processes under test.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const read = (path: string): string => readFileSync(`/proc/${path}`, 'latin1');

export const childrenOf = (pid: number): number[] =>
  read(`${pid}/task/${pid}/children`).split(' ').filter(Boolean).map(Number);

export const descriptorsOf = (pid: number): string[] => readdirSync(`/proc/${pid}/fd`);

/** The local and remote port of each TCP socket that a stopped process holds. */
function connectionsOf(pid: number): Set<string> {
  const links = descriptorsOf(pid).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
  const unknown = new Set(links.flatMap((link) => /^socket:\[(\d+)/.exec(link)?.[1] ?? []));
  const rowsOf = (table: string): string[][] =>
    read(table)
      .split('\n')
      .map((row) => row.trim().split(/ +/));
  const portOf = (address = ''): number => parseInt(address.slice(-4), 16);
  const found = new Set<string>();
  for (const row of rowsOf('net/unix')) unknown.delete(row[6] ?? '');
  // The kernel may skip a row while the table changes.
  for (let tries = 0; tries < 5 && unknown.size > 0; tries++) {
    for (const row of rowsOf('net/tcp')) {
      if (unknown.delete(row[9] ?? '')) found.add(`${portOf(row[1])}:${portOf(row[2])}`);
    }
  }
  return found;
}

/** A killed worker, and the only clients that may fail for it. */
export interface Kill {
  readonly at: number;
  readonly connections: ReadonlySet<string>;
}

/** Stops it first, so that it takes no client between the look at its sockets and its death. */
export async function kill(pid: number): Promise<Kill> {
  process.kill(pid, 'SIGSTOP');
  while (!read(`${pid}/stat`).includes(') T ')) await sleep(1);
  const connections = connectionsOf(pid);
  process.kill(pid, 'SIGKILL');
  return { at: performance.now(), connections };
}
