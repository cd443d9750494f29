// What Linux tells of the processes under test.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const read = (path: string): string => readFileSync(`/proc/${path}`, 'latin1');

export const childrenOf = (pid: number): number[] =>
  read(`${pid}/task/${pid}/children`).split(' ').filter(Boolean).map(Number);

export const descriptorsOf = (pid: number): string[] => readdirSync(`/proc/${pid}/fd`);

/** The local and remote port of each TCP socket that a stopped process holds. */
function connectionsOf(pid: number): Set<string> {
  const held = new Set(descriptorsOf(pid).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`)));
  const portOf = (address = ''): number => parseInt(address.slice(-4), 16);
  // Twice, because the kernel may skip a row while the table changes.
  const rows = (read('net/tcp') + read('net/tcp')).split('\n').map((row) => row.trim().split(/ +/));
  return new Set(
    rows
      .filter((row) => held.has(`socket:[${String(row[9])}]`))
      .map(([, local, remote]) => `${portOf(local)}:${portOf(remote)}`),
  );
}

/** A killed worker, and the only clients that may fail for it. */
export interface Kill {
  readonly pid: number;
  readonly at: number;
  readonly connections: ReadonlySet<string>;
}

/** Stops it first, so that it takes no client between the look at its sockets and its death. */
export async function kill(pid: number): Promise<Kill> {
  process.kill(pid, 'SIGSTOP');
  while (!read(`${pid}/stat`).includes(') T ')) await sleep(1);
  const connections = connectionsOf(pid);
  process.kill(pid, 'SIGKILL');
  return { pid, at: performance.now(), connections };
}
