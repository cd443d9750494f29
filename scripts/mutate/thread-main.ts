/** The thread in which tests run. It has as much of Mocha as they use: `describe`, `it` and one root hook. */
import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { config } from 'rxjs';
import type { Program } from './compile.ts';
import { copiesOf, type ProjectCopy } from './project-copy.ts';

export type Order =
  | { readonly type: 'copy'; readonly mutant: string | undefined; readonly hitLimit: number | undefined }
  | { readonly type: 'load'; readonly file: string }
  | { readonly type: 'run'; readonly file: string; readonly title: string; readonly mostWait: number };

export interface Answer {
  readonly failure?: string | undefined;
  /** It waited or looped without end. */
  readonly hung?: boolean;
  /** It left a socket or a timer, which could trouble the next test. */
  readonly dirty?: boolean;
  /** Milliseconds in which the thread had nothing to do. Unlike the time of day, a busy machine adds little to it. */
  readonly waited?: number;
  readonly titles?: string[];
  /** How often each mutant was reached in this copy. */
  readonly hits?: Record<string, number> | undefined;
}

/** What instrumented code reads and writes. Each module keeps the one that it found when it was evaluated. */
interface Switchboard {
  activeMutant: string | undefined;
  hitLimit: number | undefined;
  hitCount: number;
  mutantCoverage?: { static: Record<string, number> };
}

const CLEANUP = 'test/support/cleanup.ts';
const SKIPPED = new Error('It skips itself.');
const HUNG = new Error('It waits without end.');
const context = {
  timeout: () => 0,
  skip() {
    throw SKIPPED;
  },
};

const newCopy = await copiesOf(workerData as Program);
const files = new Map<string, Map<string, () => unknown>>();
let copy: ProjectCopy;
let switchboard: Switchboard;
let interrupt: ((error: unknown) => void) | undefined;

process.on('uncaughtException', (error) => interrupt?.(error));
process.on('unhandledRejection', (error) => interrupt?.(error));

function startCopy(activeMutant: string | undefined, hitLimit: number | undefined): Answer {
  // What the last copy hooked into the thread.
  config.onUnhandledError = null;
  process.removeAllListeners('uncaughtExceptionMonitor');
  switchboard = { activeMutant, hitLimit, hitCount: 0 };
  Object.assign(globalThis, { __stryker__: switchboard });
  files.clear();
  copy = newCopy();
  return {};
}

function testsOf(file: string): Map<string, () => unknown> {
  const known = files.get(file);
  if (known) return known;
  const tests = new Map<string, () => unknown>();
  const suites: string[] = [];
  Object.assign(globalThis, {
    describe(title: string, body: () => void) {
      suites.push(title);
      body.call(context);
      suites.pop();
    },
    it: (title: string, body: () => unknown) => tests.set([...suites, title].join(' '), body),
  });
  copy(file);
  files.set(file, tests);
  return tests;
}

const idleTime = (): number => performance.eventLoopUtilization().idle;

/** Resolves with what `work` threw, or what was thrown meanwhile and not caught. */
function attempt(work: () => unknown, mostWait: number): Promise<{ error: unknown } | undefined> {
  const limit = idleTime() + mostWait;
  const watch = setInterval(() => idleTime() > limit && interrupt?.(HUNG), 20);
  return new Promise<{ error: unknown } | undefined>((resolve) => {
    const fail = (interrupt = (error) => resolve({ error }));
    void nextTurn()
      .then(work)
      .then(() => nextTurn(undefined))
      .then(resolve, fail);
  }).finally(() => clearInterval(watch));
}

/** Handles take a turn or two to close. */
async function isDirty(): Promise<boolean> {
  for (let turn = 0; turn < 20; turn++) {
    if (process.getActiveResourcesInfo().every((kind) => kind === 'MessagePort')) return false;
    await nextTurn();
  }
  return true;
}

async function run(file: string, title: string, mostWait: number): Promise<Answer> {
  const test = testsOf(file).get(title);
  const { mochaHooks } = copy(CLEANUP) as { mochaHooks: { afterEach: () => Promise<void> } };
  const idleBefore = idleTime();
  const inTest = await attempt(() => test?.call(context), mostWait);
  const inCleanup = await attempt(mochaHooks.afterEach, mostWait);
  const failed = inTest ?? inCleanup;
  const { activeMutant, hitCount, hitLimit = Infinity, mutantCoverage } = switchboard;
  return {
    failure: failed && String(failed.error).slice(0, 300),
    hung: failed?.error === HUNG || hitCount > hitLimit,
    waited: idleTime() - idleBefore,
    dirty: failed !== undefined && (await isDirty()),
    hits: activeMutant === undefined ? mutantCoverage?.static : undefined,
  };
}

async function obey(order: Order): Promise<Answer> {
  try {
    if (order.type === 'copy') return startCopy(order.mutant, order.hitLimit);
    if (order.type === 'load') return { titles: [...testsOf(order.file).keys()] };
    return await run(order.file, order.title, order.mostWait);
  } catch (error) {
    return { failure: String(error) };
  }
}

parentPort?.on(
  'message',
  (order: Order) => void obey(order).then((answer) => parentPort?.postMessage(answer)),
);
