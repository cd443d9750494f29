import { spawnSync } from 'node:child_process';

const canPin = [0, 1].every((core) => spawnSync('taskset', ['-c', String(core), 'true']).status === 0);

/** A command that stays on one core, where the system allows it. */
export function pinned(core: 0 | 1 | undefined, command: string, args: string[]): [string, string[]] {
  return canPin && core !== undefined ? ['taskset', ['-c', String(core), command, ...args]] : [command, args];
}
