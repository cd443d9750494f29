import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { installTool, toolCommand } from '../scripts/tools/tools.ts';
import { compile } from './compile.ts';
import { pinned } from './pinning.ts';
import type { Question } from './servers/question.ts';

/**
 * By the luck of its layout, a process may give its read buffers back to the system after each collection and fault
 * them in again, which halves the bulk throughput of any server. This takes that luck away from all alike.
 */
const STEADY_HEAP = { MALLOC_TRIM_THRESHOLD_: String(2 ** 30) };

export interface ServerProcess {
  readonly port: number;
  ask(question: Question): Promise<number>;
  stop(): Promise<void>;
}

function commandFor(name: string, heap: number): [string, string[]] {
  if (name.endsWith('.c')) return [compile(`servers/${name}`), []];
  // Compiled, because a loader would add to the heap that is measured.
  const main = fileURLToPath(new URL('../dist/bench/servers/main.js', import.meta.url));
  const runtime = name.startsWith('bun.') ? toolCommand('bun', 'bun') : process.execPath;
  return [runtime, ['--expose-gc', main, ...name.split('.'), String(heap)]];
}

/** Starts a server of `servers/` in a process of its own: a C file, or an export named as `module.export`. */
export async function startServer(name: string, pin: boolean, heap: number): Promise<ServerProcess> {
  if (name === 'mqtt.aedes') installTool('servers');
  const child = spawn(...pinned(pin ? 0 : undefined, ...commandFor(name, heap)), {
    stdio: [0, 1, 2, 'ipc'],
    env: { ...process.env, ...STEADY_HEAP },
  });
  const exited = once(child, 'exit');
  const answer = async (): Promise<number> => {
    const [value] = (await Promise.race([once(child, 'message'), exited.then(() => [])])) as unknown[];
    if (typeof value !== 'number') throw new Error(`The server ${name} exited.`);
    return value;
  };
  return {
    port: await answer(),
    ask(question) {
      child.send(question);
      return answer();
    },
    async stop() {
      child.disconnect();
      await exited;
    },
  };
}
