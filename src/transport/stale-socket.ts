import { lstatSync, unlinkSync, type Stats } from 'node:fs';
import net from 'node:net';
import { codeOf } from '../errors.js';

/** Removes a Unix socket file on which nobody listens, and says whether it did. Nothing else is ever removed. */
export async function removeStaleSocket(path: string): Promise<boolean> {
  const before = socketFile(path);
  if (!before || !(await refusesConnections(path))) return false;
  // Another process may have reclaimed the path while we asked.
  const now = socketFile(path);
  if (now?.ino !== before.ino || now.ctimeMs !== before.ctimeMs) return false;
  unlinkSync(path);
  return true;
}

function socketFile(path: string): Stats | undefined {
  try {
    const stats = lstatSync(path);
    return stats.isSocket() ? stats : undefined;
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
