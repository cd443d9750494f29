// `lastword serve` as a supervisor sees it: signals go in, and the log comes out.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { childrenOf, descriptorsOf } from './processes.ts';
import { root } from './site.ts';

/** A line of the log, or of the probe. */
export interface Line {
  readonly event: string;
  readonly service?: string;
  readonly worker?: number;
  readonly address?: string;
  readonly message?: string;
  readonly repeats?: number;
  readonly heap?: number;
  readonly rss?: number;
}

export type Usage = Record<'processes' | 'descriptors' | 'heap' | 'rss', number>;

/** Makes every process tell its memory on SIGUSR2, after a full collection. */
const PROBE = `process.on('SIGUSR2', () => {
  gc(); gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  console.log(JSON.stringify({ event: 'probe', worker: process.pid, heap: heapUsed + external, rss }));
});`;

export async function until(what: string, holds: () => boolean): Promise<void> {
  const deadline = performance.now() + 60_000;
  while (!holds()) {
    if (performance.now() > deadline) throw new Error(`Waited a minute for ${what}.`);
    await sleep(20);
  }
}

export class Served {
  readonly log: Line[] = [];
  readonly exited: Promise<unknown>;
  readonly #child;

  constructor(file: string) {
    const flags = ['--expose-gc', '--import', `data:text/javascript,${encodeURIComponent(PROBE)}`];
    const command = [join(root, 'dist/src/cli/main.js'), 'serve', file, '--status', '0'];
    this.#child = spawn(process.execPath, [...flags, ...command], { stdio: ['ignore', 'pipe', 'inherit'] });
    this.exited = once(this.#child, 'close').then(([code, signal]: unknown[]) => code ?? signal);
    createInterface(this.#child.stdout).on('line', (line) => this.log.push(JSON.parse(line) as Line));
  }

  get pid(): number {
    return this.#child.pid ?? NaN;
  }

  signal(name: NodeJS.Signals): void {
    this.#child.kill(name);
  }

  /** The first line from now on that `matches`. */
  async next(what: string, matches: (line: Line) => boolean): Promise<Line> {
    const from = this.log.length;
    const find = () => this.log.slice(from).find(matches);
    await until(what, () => find() !== undefined || !this.#child.stdout.readable);
    const line = find();
    if (line) return line;
    throw new Error(`It ended before ${what}: ${JSON.stringify(this.log.slice(-3))}`);
  }

  reload(): Promise<Line> {
    this.signal('SIGHUP');
    return this.next('a reload', ({ event }) => event === 'reloaded' || event === 'reload.failed');
  }

  /** What the first process uses, and what its workers use together. */
  async usage(): Promise<Record<'primary' | 'workers', Usage>> {
    const sumOf = async (pids: number[]): Promise<Usage> => {
      const sum = { processes: pids.length, descriptors: 0, heap: 0, rss: 0 };
      for (const pid of pids) {
        process.kill(pid, 'SIGUSR2');
        const { heap = NaN, rss = NaN } = await this.next(
          'the probe',
          ({ event, worker }) => event === 'probe' && worker === pid,
        );
        sum.descriptors += descriptorsOf(pid).length;
        sum.heap += heap;
        sum.rss += rss;
      }
      return sum;
    };
    return { primary: await sumOf([this.pid]), workers: await sumOf(childrenOf(this.pid)) };
  }
}
