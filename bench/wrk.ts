import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { pinned } from './pinning.ts';

/** Runs wrk for a second on 64 connections. */
export async function wrk(port: number): Promise<{ requests: number; perSecond: number }> {
  const { stdout } = await promisify(execFile)(
    ...pinned(1, 'wrk', ['-t1', '-c64', '-d1s', `http://127.0.0.1:${port}/`]),
  );
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`wrk saw failures:\n${stdout}`);
  return {
    requests: Number(/(\d+) requests in/.exec(stdout)?.[1]),
    perSecond: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)?.[1]),
  };
}
