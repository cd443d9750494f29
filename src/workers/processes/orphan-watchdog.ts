import { Worker } from 'node:worker_threads';

/** How often, in milliseconds, the watchdog looks for the primary. */
const LOOK_AGAIN = 250;

/**
 * Kills this process once its parent has been gone for `grace` milliseconds. It runs in a thread, because a handler
 * that never yields would not hear of the parent's death. It sleeps between looks, and keeps nothing alive.
 */
export function dieAfterParent(parent: number, grace: number): void {
  const script = `
    const never = new Int32Array(new SharedArrayBuffer(4));
    while (process.ppid === ${parent}) Atomics.wait(never, 0, 0, ${LOOK_AGAIN});
    Atomics.wait(never, 0, 0, ${grace});
    process.kill(process.pid, 'SIGKILL');`;
  // With no flags and no environment, it loads none of the program's preloads.
  new Worker(script, { eval: true, execArgv: [], env: {} }).unref();
}
