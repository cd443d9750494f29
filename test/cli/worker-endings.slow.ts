import { pathToFileURL } from 'node:url';
import { join } from 'node:path';
import { expect } from 'chai';
import { root } from '../support/process.ts';
import { until } from '../support/waiting.ts';
import { ask, caller, portOf, serveFile } from './command.ts';

/** Far more than a pipe holds. */
const RECORDS = 2000;
const PRINT = `for (let i = 0; i < ${RECORDS}; i++) console.log('record ' + 'x'.repeat(500))`;
const ECHO = 'export const init = () => ({ port: 0, handler: (connection) => connection.data$ });';
const IN_THREAD = `
import { inThreads } from '${pathToFileURL(join(root, 'dist/src/index.js'))}';
export const init = () => ({ handler: inThreads(new URL('./thread.mjs', import.meta.url), { size: 1 }) });`;

const serveCode = (code, more, flags = [], files = {}) =>
  serveFile({ own: { module: './own.mjs', ...more } }, flags, { files: { 'own.mjs': code, ...files } });
const inWorker = { port: 0, workers: 1 };

describe('what a service prints as it stops', function () {
  this.timeout(60_000);

  const printing = `${ECHO} export function fini() { ${PRINT} }`;
  const thread = `export default { make: () => () => '', stop() { ${PRINT} } };`;
  for (const [place, code, more, copies] of [
    ['the first process', printing, { port: 0 }, 1],
    ['a worker', printing, inWorker, 1],
    ['the process that learns the address', printing, { workers: 1 }, 2],
    ['a thread', IN_THREAD, { port: 0 }, 1],
  ]) {
    it(`arrives whole from ${place}`, async () => {
      const { run } = await serveCode(code, more, [], { 'thread.mjs': thread });
      run.child.kill('SIGTERM');
      expect(await run.exited).to.equal(0);
      // Processes that share a pipe may split each other's lines.
      expect(run.stdout.match(/x/g).length).to.equal(RECORDS * copies * 500);
    });
  }
});

describe("a worker's fini", function () {
  this.timeout(60_000);

  for (const [fault, body, stopTimeout] of [
    ['crashes', "setTimeout(() => { throw new Error('not saved'); })", 30_000],
    ['outlasts stopTimeout', '', 1500],
  ]) {
    it(`is logged, and gives exit code 1, if it ${fault}`, async () => {
      const code = `${ECHO} export const fini = () => new Promise(() => { ${body} });`;
      const { run } = await serveCode(code, { ...inWorker, stopTimeout });
      run.child.kill('SIGTERM');
      expect(await run.exited).to.equal(1);
      expect(run.stdout).to.match(/error fault service=own .*cause=ERR_FINI_FAILED/);
    });
  }
});

describe('a log reader that stalls', function () {
  this.timeout(60_000);

  it('holds up no client, also after a worker has exited', async () => {
    const noisy = `export const init = () => ({
      handler: ({ data$ }) => data$.mapAsync(() => { ${PRINT}; return 'printed'; }),
    });`;
    const services = { noisy: { module: './noisy.mjs', port: 0 }, own: { module: './own.mjs', ...inWorker } };
    const { run, reload } = await serveFile(services, [], { files: { 'noisy.mjs': noisy, 'own.mjs': ECHO } });
    await reload(services);
    await run.prints(/retired/);
    run.child.stdout.pause();
    try {
      const answers = [];
      for (const name of ['noisy', 'own'])
        void ask(await portOf(run, name)).then((text) => answers.push(text), String);
      await until(() => answers.length === 2, 20_000);
      expect(answers).to.have.members(['printed', '?']);
    } finally {
      run.child.stdout.resume();
    }
  });

  it('loses the last output, and standard error says so', async () => {
    const { run } = await serveCode(`${ECHO} export function fini() { ${PRINT} }`, { port: 0 });
    run.child.stdout.pause();
    run.child.once('exit', () => run.child.stdout.resume());
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
    expect(run.stderr).to.contain('standard output was not read in time');
  });

  it('is not waited for after a second signal', async () => {
    const code = `${ECHO} export function fini() { ${PRINT}; setTimeout(() => console.error('waiting'), 200); }`;
    const { run } = await serveCode(code, { port: 0 });
    run.child.stdout.pause();
    run.child.once('exit', () => run.child.stdout.resume());
    run.child.kill('SIGTERM');
    await until(() => run.stderr.includes('waiting'), 20_000);
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(143);
  });
});

describe('a log reader that has gone', function () {
  this.timeout(60_000);

  const talker = `export default async () => {
    for (let i = 0; i < 5; i++) {
      console.log('x'.repeat(100_000));
      await new Promise((written) => process.stdout.write('line', written));
    }
    return 'answered';
  };`;
  for (const [place, code, more] of [
    ['a worker', talker, inWorker],
    ['a thread', IN_THREAD, { port: 0 }],
  ]) {
    it(`neither ends nor holds up ${place} that prints`, async () => {
      const { run } = await serveCode(code, more, [], { 'thread.mjs': talker });
      const port = await portOf(run, 'own');
      run.child.stdout.destroy();
      expect([await ask(port), await ask(port)]).to.deep.equal(['answered', 'answered']);
      run.child.kill('SIGTERM');
      expect(await run.exited).to.equal(0);
    });
  }
});

describe('a worker that gets SIGTERM', function () {
  this.timeout(60_000);

  it('drains for as long as --timeout says', async () => {
    const code = `export const init = () => ({
      handler(connection) {
        connection.data$.subscribe(() => connection.write(String(process.pid)));
        return new Promise(() => {});
      },
    });`;
    const { run } = await serveCode(code, { ...inWorker, stopTimeout: 2000 }, ['--timeout', '100']);
    const client = await caller(await portOf(run, 'own'));
    process.kill(Number(await client.ask()), 'SIGTERM');
    await run.prints(/worker\.replaced/);
    // Sooner than the default of 10 seconds.
    await until(() => /ended service=own .*ending=aborted/.test(run.stdout), 9000);
  });
});
