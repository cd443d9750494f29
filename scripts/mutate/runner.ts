/**
 * Stryker's test runner. Its runner for Mocha keeps one copy of the project for all mutants, needs a new process for each
 * mutant of a machine, and has no order of tests and no limit on one.
 */
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Area } from './areas.ts';
import { compile } from './compile.ts';
import { LEAVES_THREAD } from './project-copy.ts';
import { TestThread } from './test-thread.ts';
import type { Answer } from './thread-main.ts';

/** What `main.ts` adds to Stryker's options. */
export interface RunnerOptions {
  readonly files: readonly string[];
  readonly slow: Area['slow'];
  readonly only: Area['only'];
  /** The file that lists the tests left out, and the failures that were not believed. */
  readonly notes: string;
}

interface Judge {
  readonly file: string;
  readonly title: string;
  /** Milliseconds that it takes without a mutant. */
  readonly cpu: number;
  readonly wait: number;
}

interface MutantRun {
  readonly activeMutant: { readonly id: string; readonly fileName: string };
  readonly testFilter?: readonly string[];
  readonly hitLimit?: number;
}

/** A test that takes more milliseconds than this, of CPU and waiting together, is no judge. */
const QUICK = 120;
/** From the first run, for the runners in other processes. */
const JUDGES = 'judges.json';
/** What a kill still counts for after each later one. Neighbouring mutants tend to fail the same test. */
const FADING = 0.97;
/** What a test counts for that has killed nothing. */
const UNTRIED = 0.02;

const idOf = ({ file, title }: Pick<Judge, 'file' | 'title'>): string => `${file}: ${title}`;
const costOf = ({ cpu, wait }: Judge): number => cpu + wait;
const limitsOf = ({ cpu, wait }: Judge) => ({ cpu: 1000 + 5 * cpu, wait: 150 + 3 * wait });
const isSimulated = ({ file }: Judge): boolean => /simulated|machines|properties/.test(file);

class Runner {
  static readonly inject = ['options'];
  readonly #options: RunnerOptions;
  #thread!: TestThread;
  #judges: Judge[] | undefined;
  readonly #kills = new Map<Judge, number>();

  constructor(options: { lastword: RunnerOptions }) {
    this.#options = options.lastword;
  }

  capabilities(): object {
    return { reloadEnvironment: true };
  }

  async init(): Promise<void> {
    const { files } = this.#options;
    this.#thread = new TestThread(await compile([...files, 'test/support/cleanup.ts']));
  }

  /** Each test runs in a new copy, so it also covers what is run at import, or run once and then cached. */
  async dryRun(): Promise<object> {
    const { files } = this.#options;
    const judges: Judge[] = [];
    const perTest: Record<string, object> = {};
    for (const file of files) {
      await this.#thread.copy();
      const { titles, failure } = await this.#thread.load(file);
      if (!titles) return { status: 'error', errorMessage: `${file} does not load: ${failure ?? ''}` };
      for (const title of titles) {
        const measured = await this.#measure(file, title);
        if (!measured) continue;
        judges.push(measured.judge);
        perTest[idOf(measured.judge)] = measured.hits;
      }
    }
    judges.sort((one, other) => costOf(one) - costOf(other));
    const errorMessage = await this.#failureTogether(judges.filter((judge) => costOf(judge) <= QUICK));
    if (errorMessage) return { status: 'error', errorMessage };
    writeFileSync(JUDGES, JSON.stringify(judges));
    const tests = judges.map((judge) => ({
      id: idOf(judge),
      name: judge.title,
      fileName: resolve(judge.file),
      status: 0,
      timeSpentMs: costOf(judge),
    }));
    return { status: 'complete', tests, mutantCoverage: { static: {}, perTest } };
  }

  async mutantRun(run: MutantRun): Promise<object> {
    const judges = this.#judgesOf(run);
    const { id } = run.activeMutant;
    await this.#thread.copy(id, run.hitLimit);
    for (const [index, judge] of judges.entries()) {
      const { failure: errorMessage } = await this.#thread.load(judge.file);
      if (errorMessage) return { status: 'error', errorMessage };
      const answer = await this.#thread.run(judge.file, judge.title, limitsOf(judge));
      if (answer.failure === undefined) continue;
      if (await this.#isMutantsDoing(run, judge, answer)) {
        for (const [each, kills] of this.#kills) this.#kills.set(each, kills * FADING);
        if (answer.hung) return { status: 'timeout', reason: `${idOf(judge)}: ${answer.failure}` };
        this.#kills.set(judge, (this.#kills.get(judge) ?? 0) + 1);
        const killedBy = [idOf(judge)];
        return { status: 'killed', killedBy, failureMessage: answer.failure, nrOfTests: index + 1 };
      }
      this.#note(`Not believed of mutant ${id}`, judge, answer.failure);
      await this.#thread.stop();
      await this.#thread.copy(id, run.hitLimit);
    }
    return { status: 'survived', nrOfTests: judges.length };
  }

  dispose(): Promise<void> {
    return this.#thread.stop();
  }

  /** Those that have lately killed the most for their cost come first. */
  #judgesOf({ activeMutant, testFilter }: MutantRun): Judge[] {
    this.#judges ??= JSON.parse(readFileSync(JUDGES, 'utf8')) as Judge[];
    const file = activeMutant.fileName.split('/').slice(-2).join('/');
    const rule = Object.entries(this.#options.only ?? {}).find(([files]) => new RegExp(files).test(file));
    const only = new RegExp(rule?.[1] ?? '');
    const covering = new Set(testFilter?.filter((id) => only.test(id)));
    const promise = (judge: Judge): number => ((this.#kills.get(judge) ?? 0) + UNTRIED) / costOf(judge);
    return this.#judges.filter((judge) => covering.has(idOf(judge))).sort((a, b) => promise(b) - promise(a));
  }

  /** The control: the test must pass without the mutant. One that may use real sockets must also fail a second time. */
  async #isMutantsDoing(
    { activeMutant, hitLimit }: MutantRun,
    judge: Judge,
    first: Answer,
  ): Promise<boolean> {
    const fails = async (mutant?: string): Promise<boolean> =>
      (await this.#runAlone(judge, limitsOf(judge), mutant, hitLimit)).failure !== undefined;
    if (await fails()) return false;
    return isSimulated(judge) || first.dirty === true || fails(activeMutant.id);
  }

  /** A mutant's judges share a copy, in an order that Mocha never tried. */
  async #failureTogether(judges: readonly Judge[]): Promise<string | undefined> {
    await this.#thread.copy();
    for (const judge of judges.filter(isSimulated)) {
      await this.#thread.load(judge.file);
      const { failure } = await this.#thread.run(judge.file, judge.title, limitsOf(judge));
      if (failure) return `${idOf(judge)} fails after other tests: ${failure}`;
    }
    return undefined;
  }

  async #runAlone(
    { file, title }: Pick<Judge, 'file' | 'title'>,
    most: { cpu: number; wait: number },
    mutant?: string,
    hitLimit?: number,
  ): Promise<Answer & { cpu: number }> {
    await this.#thread.copy(mutant, hitLimit);
    await this.#thread.load(file);
    return this.#thread.run(file, title, most);
  }

  async #measure(file: string, title: string) {
    const { slow } = this.#options;
    const mayBeSlow = slow !== undefined && new RegExp(slow).test(idOf({ file, title }));
    const most = { cpu: mayBeSlow ? 120_000 : 3000, wait: (mayBeSlow ? 10 : 2) * QUICK };
    let answer = await this.#runAlone({ file, title }, most);
    // Code that runs for the first time is slow.
    if (!mayBeSlow && !answer.failure && answer.cpu > QUICK / 4 && answer.cpu < 5 * QUICK)
      answer = await this.#runAlone({ file, title }, most);
    const { failure, hung, cpu, waited: wait = 0, hits = {} } = answer;
    const judge = { file, title, cpu, wait };
    if (!failure && (mayBeSlow || costOf(judge) <= QUICK)) return { judge, hits };
    const isUnfit = !failure || hung === true || failure.includes(LEAVES_THREAD);
    this.#note(isUnfit ? 'Left out' : 'FAILS', judge, failure ?? `${Math.round(costOf(judge))} ms`);
    return undefined;
  }

  #note(what: string, judge: Judge, why: string): void {
    appendFileSync(this.#options.notes, `${what}: ${idOf(judge)}: ${why.replaceAll('\n', ' ')}\n`);
  }
}

export const strykerPlugins = [{ kind: 'TestRunner', name: 'lastword', injectableClass: Runner }];
