import { Worker } from 'node:worker_threads';
import type { Program } from './compile.ts';
import type { Answer, Order } from './thread-main.ts';

/** Milliseconds of CPU that a thread may take to start, or to load a file. */
const MOST_TO_LOAD = 5000;
/** Old copies are not all collected, so a thread ends after so many. */
const MOST_COPIES = 400;

function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Runs tests in a thread, and replaces the thread when one spins, crashes or leaves something behind. */
export class TestThread {
  readonly #program: Program;
  #worker: Worker | undefined;
  #copies = 0;

  constructor(program: Program) {
    this.#program = program;
  }

  /** Starts a new copy of the project for the calls that follow. */
  async copy(mutant?: string, hitLimit?: number): Promise<void> {
    if (++this.#copies > MOST_COPIES) await this.stop();
    const { failure } = await this.#ask({ type: 'copy', mutant, hitLimit }, MOST_TO_LOAD);
    if (failure) throw new Error(`The thread for the tests did not start: ${failure}`);
  }

  load(file: string): Promise<Answer> {
    return this.#ask({ type: 'load', file }, MOST_TO_LOAD);
  }

  /** The limits are on CPU time and idle time, in milliseconds, so that a busy machine makes no test hang. */
  async run(
    file: string,
    title: string,
    most: { cpu: number; wait: number },
  ): Promise<Answer & { cpu: number }> {
    const before = cpuTime();
    const answer = await this.#ask({ type: 'run', file, title, mostWait: most.wait }, most.cpu);
    return { ...answer, cpu: cpuTime() - before };
  }

  async stop(): Promise<void> {
    const worker = this.#worker;
    this.#worker = undefined;
    this.#copies = 0;
    await worker?.terminate();
  }

  #ask(order: Order, mostCpu: number): Promise<Answer> {
    const worker = (this.#worker ??= new Worker(new URL('./thread-main.js', import.meta.url), {
      workerData: this.#program,
      resourceLimits: { maxOldGenerationSizeMb: 2048, maxYoungGenerationSizeMb: 128 },
    }).on('error', () => undefined));
    const limit = cpuTime() + mostCpu;
    return new Promise((resolve) => {
      const finish = (answer: Answer): void => {
        clearInterval(watch);
        worker.off('message', finish).off('error', crash);
        resolve(answer.dirty ? this.stop().then(() => answer) : answer);
      };
      const crash = (error: Error): void => finish({ failure: String(error), dirty: true });
      const watch = setInterval(() => {
        if (cpuTime() > limit) finish({ failure: 'It spins without end.', hung: true, dirty: true });
      }, 50);
      worker.on('message', finish).on('error', crash).postMessage(order);
    });
  }
}
