// `npm run mutate -- [area]... [--force] [--mutate glob] [--concurrency n]`: runs Stryker on each area in turn.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { matchesGlob, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';
import { importTool } from '../tools/tools.ts';
import { areas, type Area } from './areas.ts';
import type { RunnerOptions } from './runner.ts';

interface StrykerCore {
  Stryker: new (options: object) => { runMutationTest(): Promise<{ status: string }[]> };
}

const LEAST_KILLED = 90;
const REPORTS = 'reports/mutation';
const RUNNER = 'dist/scripts/mutate';
const COLUMNS = {
  'failed a test': 'Killed',
  'never finished': 'Timeout',
  survived: 'Survived',
  'not reached': 'NoCoverage',
};

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    force: { type: 'boolean', default: false },
    mutate: { type: 'string', multiple: true },
    concurrency: { type: 'string', default: '1' },
  },
});
const unknown = positionals.find((name) => !(name in areas));
if (unknown) throw new Error(`There is no area "${unknown}". There are: ${Object.keys(areas).join(', ')}.`);
if (flags.mutate && positionals.length !== 1)
  throw new Error('Name the one area whose tests judge --mutate.');

const tests = readdirSync('test', { recursive: true, encoding: 'utf8' }).map((file) => `test/${file}`);
const matching = (globs: readonly string[]): string[] =>
  tests.filter((file) => globs.some((glob) => matchesGlob(file, glob))).sort();

/** Returns the status of each mutant. */
async function mutate(name: string, area: Area): Promise<string[]> {
  const { Stryker } = await importTool<StrykerCore>('stryker', '@stryker-mutator/core');
  const notes = resolve(REPORTS, `${name}.txt`);
  writeFileSync(notes, '');
  const lastword: RunnerOptions = {
    files: matching(area.judges),
    slow: area.slow,
    only: area.only,
    notes,
  };
  const results = await new Stryker({
    mutate: flags.mutate ?? area.mutate,
    ignorePatterns: [
      '/*',
      ...['package.json', 'dist', 'machines', 'src', 'scripts', 'test', 'examples'].map(
        (kept) => `!/${kept}`,
      ),
      '/scripts/tools/*/',
    ],
    disableTypeChecks: false,
    plugins: [resolve(RUNNER, 'runner.js'), resolve('scripts/mutate/ignore-prose.js')],
    ignorers: ['prose'],
    testRunner: 'lastword',
    testRunnerNodeArgs: ['--expose-gc', '--single-threaded-gc', '--no-warnings'],
    lastword,
    concurrency: Number(flags.concurrency),
    // The runner has limits of its own, which a busy machine does not upset.
    timeoutMS: 600_000,
    dryRunTimeoutMinutes: 30,
    incremental: true,
    incrementalFile: `${REPORTS}/${name}.json`,
    force: flags.force,
    reporters: ['progress-append-only', 'html'],
    htmlReporter: { fileName: `${REPORTS}/${name}.html` },
    logLevel: 'error',
  }).runMutationTest();
  for (const line of readFileSync(notes, 'utf8').split('\n'))
    if (line.startsWith('FAILS')) console.error(line);
  return results.map(({ status }) => status);
}

function rowOf(statuses: readonly string[]): Record<string, number> & { 'killed, %': number } {
  const count = (...wanted: string[]): number => statuses.filter((each) => wanted.includes(each)).length;
  const mutants = count(...Object.values(COLUMNS));
  return {
    mutants,
    ...Object.fromEntries(Object.entries(COLUMNS).map(([column, status]) => [column, count(status)])),
    'killed, %': Math.floor((1000 * count('Killed', 'Timeout')) / mutants) / 10,
    'do not load': count('RuntimeError'),
  };
}

// Fewer cases and no shrinking, because each mutant that survives pays for them all.
process.env.LASTWORD_CASES = '200';
process.env.LASTWORD_SHRINK = 'no';
// A test whose thread is ended cannot remove its files.
const scratch = (process.env.TMPDIR = mkdtempSync(resolve(tmpdir(), 'lastword-')));
process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));
mkdirSync(REPORTS, { recursive: true });
await build({
  entryPoints: ['scripts/mutate/runner.ts', 'scripts/mutate/thread-main.ts'],
  outdir: RUNNER,
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
});

const statuses = new Map<string, string[]>();
for (const [name, area] of Object.entries(areas)) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  console.log(`Mutating ${name}`);
  statuses.set(name, await mutate(name, area));
}
statuses.set('all', [...statuses.values()].flat());
const rows = [...statuses].map(([name, each]) => [name, rowOf(each)] as const);
console.table(Object.fromEntries(rows));
if (!rows.every(([, row]) => row['killed, %'] >= LEAST_KILLED)) {
  console.error(`Each area must kill ${LEAST_KILLED}% of its mutants. The survivors are in ${REPORTS}.`);
  process.exitCode = 1;
}
