import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { project } from '../../cli/command.ts';
import { afterTest } from '../../support/cleanup.ts';
import { launch, root } from '../../support/process.ts';

const built = (file) => pathToFileURL(join(root, 'dist/src', file));

/** Runs a program that has `start()`, which listens with one worker of `module`. */
function runPool(kind, module, program, options = {}) {
  const { folder } = project({
    'worker.mjs': module,
    'main.mjs': `
      import { inThreads, listen } from '${built('index.js')}';
      import { listenInProcesses } from '${built('workers/processes/index.js')}';
      const url = new URL('./worker.mjs', import.meta.url);
      const start = () => ${kind === 'thread' ? 'listen({ port: 0, handler: inThreads(url, { size: 1 }) })' : 'listenInProcesses(url, { port: 0, size: 1 })'};
      ${program}`,
  });
  return launch(process.execPath, [join(folder, 'main.mjs')], options);
}

describe("what a pool's workers print", function () {
  this.timeout(60_000);

  it('does not end the program of a thread once the reader has gone', async () => {
    const module = `export default {
      make: () => () => '',
      async stop() {
        for (let i = 0; i < 5; i++) await new Promise((written) => process.stdout.write('x'.repeat(100_000), written));
      },
    };`;
    const run = runPool('thread', module, 'await (await start()).close();');
    run.child.stdout.destroy();
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
  });

  it("does not hide the failure of the program's own write", async () => {
    const module = `export default { make: () => () => '', start: () => console.log('a'), stop: () => console.log('b') };`;
    const program = `await (await start()).close(); console.error('closed'); process.stdout.write('result');`;
    const run = runPool('thread', module, program);
    run.child.stdout.destroy();
    expect(await run.exited).to.equal(1);
    expect(run.stderr).to.match(/^closed\n.*EPIPE/s);
  });

  it('arrives whole through a replaced write that never calls back', async () => {
    const module = `export default {
      make: () => () => '',
      async stop() {
        for (let i = 0; i < 5; i++) await new Promise((written) => process.stdout.write('x'.repeat(1_000_000), written));
      },
    };`;
    const program = `
      const write = process.stdout.write.bind(process.stdout);
      process.stdout.write = (chunk) => write(chunk);
      await (await start()).close();`;
    const run = runPool('thread', module, program);
    expect([await run.exited, run.stderr, run.stdout.length]).to.deep.equal([0, '', 5_000_000]);
  });

  it('does not hold up a thread when a replaced write fails and never calls back', async () => {
    const module = `export default {
      make: () => () => '',
      async stop() {
        for (let i = 0; i < 5; i++) await new Promise((written) => process.stdout.write('x'.repeat(100_000), written));
        console.error('stopped');
      },
    };`;
    const program = `
      const write = process.stdout.on('error', () => {}).write.bind(process.stdout);
      process.stdout.write = (chunk) => write(chunk);
      await (await start()).close();`;
    const run = runPool('thread', module, program);
    run.child.stdout.destroy();
    expect([await run.exited, run.stderr]).to.deep.equal([0, 'stopped\n']);
  });

  it('reaches a reader that comes back, from a thread too', async function () {
    if (process.platform === 'win32') this.skip();
    const fifo = join(project().folder, 'log');
    execFileSync('mkfifo', [fifo]);
    const openReader = () => openSync(fifo, constants.O_RDONLY | constants.O_NONBLOCK);
    const first = openReader();
    const writer = openSync(fifo, 'w');
    closeSync(first);
    const module = `export default { make: () => () => '', start: () => console.log('unread'), stop: () => console.log('read') };`;
    const program = `
      process.stdout.on('error', () => process.send('gone'));
      const back = new Promise((resolve) => process.once('message', resolve));
      const acceptor = await start();
      await back;
      await acceptor.close();`;
    const run = runPool('thread', module, program, { stdio: ['ignore', writer, 'pipe', 'ipc'] });
    closeSync(writer);
    await once(run.child, 'message');
    const second = openReader();
    afterTest(() => closeSync(second));
    run.child.send('back');
    expect(await run.exited).to.equal(0);
    expect(readFileSync(second, 'utf8')).to.equal('read\n');
  });

  it('does not keep a stopped thread that prints on and on', async () => {
    const module = `const tick = () => { console.log('tick'); setImmediate(tick); };
      export default { make: () => () => '', stop: tick };`;
    const run = runPool('thread', module, 'await (await start()).close();');
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
  });

  for (const kind of ['thread', 'process']) {
    it(`arrives whole from a ${kind} that fails to start`, async () => {
      const module = `for (let i = 0; i < 1000; i++) console.log('x'.repeat(500)); throw new Error('no database');`;
      const run = runPool(kind, module, 'await start().catch(({ message }) => console.error(message));');
      expect(await run.exited).to.equal(0);
      expect(run.stderr).to.contain('no database');
      expect(run.stdout.length).to.equal(1000 * 501);
    });
  }
});
