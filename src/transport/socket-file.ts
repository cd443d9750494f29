import { lstatSync, renameSync, unlinkSync, type Stats } from 'node:fs';
import net from 'node:net';
import { codeOf } from '../errors.js';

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

/**
 * Wraps the close of a server that has just bound `path`. libuv then removes whatever is at the path, so a file that
 * has since taken our socket's place is moved aside for that moment.
 */
export function sparingOthers(path: string, close: () => void): () => void {
  const ours = fileAt(path);
  return () => {
    const now = fileAt(path);
    const aside = `${path}.${process.pid}.aside`;
    const moved = now !== undefined && now.ino !== ours?.ino && move(path, aside);
    close();
    if (moved) move(aside, path);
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
