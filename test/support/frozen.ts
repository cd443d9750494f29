import { spawnSync } from 'node:child_process';

/**
 * Runs clients in another process while this one is blocked, as a busy event loop would be. The script gets `net`,
 * `target` and `client()`, which resolves to a connected socket. What it leaves open is closed when it exits.
 */
export function whileFrozen({ address, port }, script) {
  const target = JSON.stringify(port === 0 ? { path: address } : { host: address, port });
  const program = `
    import net from 'node:net';
    const client = () => new Promise((resolve) => { const socket = net.connect(${target}, () => resolve(socket)); });
    ${script}`;
  const { status, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', program], {
    timeout: 20_000,
  });
  if (status !== 0) throw new Error(`The clients failed: ${stderr}`);
}

/** Blocks the event loop for some milliseconds. The kernel goes on. */
export function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
