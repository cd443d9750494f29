/** The kernel completes handshakes by itself, and resets the clients that it still holds when their listener closes. */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import type { Server } from 'node:net';
import { deferred } from '../base/deferred.js';
import { descriptorOf } from './node-internals.js';

/** A line of Linux's socket table has its state, its queue and its inode in these columns. */
const STATE = 3;
const QUEUES = 4;
const INODE = 9;
const LISTENING = '0A';

/** The lines of a table, read no further than they are asked for. It may have a line for every connection. */
function* linesOf(path: string): Generator<string> {
  const table = openSync(path, 'r');
  try {
    const page = Buffer.alloc(512);
    let rest = '';
    for (let length; (length = readSync(table, page)) > 0;) {
      const lines = (rest + page.toString('latin1', 0, length)).split('\n');
      rest = lines.pop() ?? '';
      yield* lines;
    }
  } finally {
    closeSync(table);
  }
}

/** How many clients are in the backlog of a TCP listener. Only Linux tells. */
export function backlogOf(server: Server, address: string): number | undefined {
  try {
    const inode = String(fstatSync(descriptorOf(server) ?? -1).ino);
    for (const line of linesOf(address.includes(':') ? '/proc/net/tcp6' : '/proc/net/tcp')) {
      const columns = line.trim().split(/ +/);
      if (columns[INODE] === inode) return parseInt(columns[QUEUES]?.split(':')[1] ?? '', 16);
      // The listeners come first.
      if (columns[0] !== 'sl' && columns[STATE] !== LISTENING) break;
    }
  } catch {
    // There is no table.
  }
  return undefined;
}

const accepting = new Set<Promise<void>>();

/** Resolves once no listener of this thread that was told to close still holds its address. */
export async function backlogsTaken(): Promise<void> {
  await Promise.all(accepting);
}

/**
 * Lets a server accept until a turn of the event loop brings nobody, then calls `done`. The backlog is a queue, so its
 * length in clients bounds the wait, however many more come. Returns the way to call it off.
 */
export function acceptBacklog(server: Server, backlog: number, done: () => void): () => void {
  let taken = 0;
  let timer: NodeJS.Immediate;
  const { promise: over, resolve } = deferred();
  const count = (): number => ++taken;
  const stop = (): void => {
    clearImmediate(timer);
    server.off('connection', count);
    accepting.delete(over);
    resolve();
  };
  const look = (before: number): void => {
    if (taken === before || taken > backlog) {
      stop();
      done();
    } else {
      timer = setImmediate(look, taken);
    }
  };
  accepting.add(over);
  server.on('connection', count);
  // The first immediate may come before the loop has polled.
  timer = setImmediate(look, -1);
  return stop;
}
