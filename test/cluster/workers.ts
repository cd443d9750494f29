import { readFileSync } from 'node:fs';

export const service = new URL('./modules/service.js', import.meta.url);

/** An orphan that nobody has reaped still has its id, but does not run. */
export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}
