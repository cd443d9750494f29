import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { compile } from './compile.ts';
import { pinned } from './pinning.ts';

/** The arguments of `load.c`. */
export interface Load {
  readonly connections: number;
  readonly bytes: number;
  readonly rounds: number;
  readonly window?: number;
  readonly roundsPerConnection?: number;
  readonly hold?: boolean;
}

export interface LoadResult {
  readonly seconds: number;
  /** The generator's own. */
  readonly cpuSeconds: number;
  readonly p99Seconds: number;
  /** Closes held connections. */
  release(): Promise<void>;
}

const program = compile('load.c');

export async function generate(port: number, load: Load, pin: boolean): Promise<LoadResult> {
  const { connections, bytes, window = 1, rounds, roundsPerConnection = rounds, hold } = load;
  const args = [port, connections, bytes, window, roundsPerConnection, rounds, ...(hold ? ['hold'] : [])].map(
    String,
  );
  const child = spawn(...pinned(pin ? 1 : undefined, program, args), { stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = once(child, 'close');
  const [printed] = (await Promise.race([once(child.stdout, 'data'), exited.then(() => [])])) as [Buffer?];
  if (!printed) throw new Error('The load generator failed.');
  return {
    ...(JSON.parse(printed.toString()) as Omit<LoadResult, 'release'>),
    async release() {
      child.stdin.on('error', () => undefined).end();
      await exited;
    },
  };
}
