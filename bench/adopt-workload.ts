import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { pinned } from './pinning.ts';
import type { ServerProcess } from './server-process.ts';

/** Runs wrk for a second on one connection, where no writes can leave together, and for a second on 64. */
export async function onOneAndMany(server: ServerProcess): Promise<Record<string, number>> {
  const sample: Record<string, number> = {};
  for (const connections of [1, 64]) {
    const before = await server.ask('cpu');
    const flags = ['-t1', `-c${connections}`, '-d1s', `http://127.0.0.1:${server.port}/`];
    const { stdout } = await promisify(execFile)(...pinned(1, 'wrk', flags));
    if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`wrk saw failures:\n${stdout}`);
    const cpu = (await server.ask('cpu')) - before;
    sample[`CPU µs/request on ${connections}`] = cpu / Number(/(\d+) requests in/.exec(stdout)?.[1]);
    sample[`request/s on ${connections}`] = Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)?.[1]);
  }
  return sample;
}
