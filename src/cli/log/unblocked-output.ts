import type { ChildProcess } from 'node:child_process';

/** A pipe has a handle, and a file has none. Node has no public way to set the mode. */
interface Output {
  readonly isTTY: boolean;
  readonly _handle?: { setBlocking?(blocking: boolean): unknown } | null;
}

function unblock(): void {
  for (const { isTTY, _handle } of [process.stdout, process.stderr] as Output[])
    if (!isTTY) _handle?.setBlocking?.(false);
}

/**
 * For a child that has just been given our standard output. Its start and its exit each make the pipe blocking for all
 * who share it, and a log reader that stalls would then stop every service.
 */
export function keepOutputUnblocked(child: ChildProcess): void {
  // There, Node's pipes always block.
  if (process.platform === 'win32') return;
  unblock();
  child.once('exit', unblock);
}
