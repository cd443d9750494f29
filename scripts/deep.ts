/** Runs the property tests on many cases, a share on each core: `npm run test:deep -- [cases] [seed]`. */
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

/** With fewer, a share may miss a transition and fail for that. */
const LEAST_SHARE = 20_000;

const [cases = 1_000_000, firstSeed = randomInt(2 ** 30)] = process.argv.slice(2).map(Number);
if (!Number.isSafeInteger(cases) || cases < LEAST_SHARE || !Number.isSafeInteger(firstSeed)) {
  console.error(`Usage: npm run test:deep -- [cases, at least ${LEAST_SHARE}] [seed, a whole number]`);
  process.exit(2);
}

const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
const workers = Math.min(availableParallelism(), Math.floor(cases / LEAST_SHARE));
const share = Math.ceil(cases / workers);

async function runShare(seed: number): Promise<boolean> {
  const recipe = `LASTWORD_CASES=${share} LASTWORD_SEED=${seed}`;
  console.log(`Started ${recipe}`);
  const child = spawn(process.execPath, [mocha, '--timeout', '0', 'test/core/properties/*.test.ts'], {
    cwd: fileURLToPath(new URL('..', import.meta.url)),
    env: { ...process.env, LASTWORD_CASES: String(share), LASTWORD_SEED: String(seed) },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [report] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  console.log(`\n${recipe}${report}`);
  return child.exitCode === 0;
}

const results = await Promise.all(Array.from({ length: workers }, (_, index) => runShare(firstSeed + index)));
const passed = results.every(Boolean);
const seconds = Math.round(performance.now() / 1000);
console.log(passed ? `${share * workers} cases passed in ${seconds} s.` : 'A property failed.');
process.exitCode = passed ? 0 : 1;
