import { chmodSync, lstatSync, renameSync, unlinkSync, type Stats } from 'node:fs';
import net from 'node:net';
import { getSystemErrorName } from 'node:util';
import { codeOf } from '../base/errors.js';
import { boundUnixSocket } from './node-internals.js';

/** Binds a socket and sets its file's mode. Until it listens, every client is refused. */
export function bindWithMode(path: string, mode: number): object {
  const handle = boundUnixSocket(path);
  if (typeof handle === 'number') {
    const code = getSystemErrorName(handle);
    const details = { code, errno: handle, syscall: 'listen', address: path };
    throw Object.assign(new Error(`listen ${code}: ${path}`), details);
  }
  try {
    chmodSync(path, mode);
  } catch (error) {
    handle.close();
    throw error;
  }
  return handle;
}

/** Removes a Unix socket file on which nobody listens, and says whether it did. Nothing else is ever removed. */
export async function removeStaleSocket(path: string): Promise<boolean> {
  const before = fileAt(path);
  if (!before?.isSocket() || !(await refusesConnections(path))) return false;
  // Another process may have reclaimed the path while we asked.
  const now = fileAt(path);
  if (now?.ino !== before.ino || now.ctimeMs !== before.ctimeMs) return false;
  unlinkSync(path);
  return true;
}

/** The file of a Unix socket. Another file may since have taken its place, and is left alone. */
export interface SocketFile {
  /** No more clients can connect, and those in the backlog stay. */
  remove(): void;
  /** Wraps the server's close. libuv then removes whatever is at the path, so another's file is moved aside. */
  close(closeServer: () => void): void;
}

/** Call when a server has just bound `path`. */
export function ownSocketFile(path: string): SocketFile {
  const ours = fileAt(path);
  return {
    remove() {
      try {
        if (ours && fileAt(path)?.ino === ours.ino) unlinkSync(path);
      } catch {
        // Then clients can still connect, until the close.
      }
    },
    close(closeServer) {
      const now = fileAt(path);
      const aside = `${path}.${process.pid}.aside`;
      const moved = now !== undefined && now.ino !== ours?.ino && move(path, aside);
      closeServer();
      if (moved) move(aside, path);
    },
  };
}

/** Where a file cannot be moved, it cannot be removed either. */
function move(from: string, to: string): boolean {
  try {
    renameSync(from, to);
    return true;
  } catch {
    return false;
  }
}

function fileAt(path: string): Stats | undefined {
  try {
    return lstatSync(path);
  } catch {
    return undefined;
  }
}

function refusesConnections(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = net.connect({ path }, () => {
      probe.destroy();
      resolve(false);
    });
    probe.on('error', (error) => {
      resolve(codeOf(error) === 'ECONNREFUSED');
    });
  });
}
