import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { inThreads, listen, OptionError } from 'lastword';
import { scratchFolder } from '../../support/cleanup.ts';
import { launch } from '../../support/process.ts';
import { start } from '../../support/server.ts';
import { rejection, until } from '../../support/waiting.ts';
import { ask, block, command, commands } from './commands.ts';

function moduleOf(source) {
  const file = join(scratchFolder(), 'handler.mjs');
  writeFileSync(file, source);
  return file;
}

describe('a pool of threads, from start to stop', () => {
  it('delivers the whole reply of a thread that then dies, and keeps the next client for its successor', async () => {
    const server = await start({ handler: inThreads(commands, { size: 1 }) });
    const client = await command(server, 'lastWords');
    await until(() => server.ofType('error').length > 0);
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'all of it' });
    expect(await ask(server, 'bytes 3')).to.equal('\0\x01\x02');
    expect(server.takeFaults().map(({ error }) => error.message)).to.match(/code 3\.$/);
  });

  it('gives up on a client when every thread stays blocked, and kills such a thread at the close', async () => {
    const server = await start({
      handler: inThreads(commands, { size: 1, waitTimeout: 1500, stopTimeout: 1 }),
    });
    await block(server);
    expect(await ask(server, 'who')).to.equal('');
    const [{ error, stage }] = server.takeFaults();
    expect([error.code, stage]).to.deep.equal(['ERR_WORKER_UNAVAILABLE', 'make']);
    expect((await server.acceptor.close({ timeout: 0 })).cut).to.be.above(0);
    expect(server.takeFaults().map(({ error }) => error.code)).to.deep.equal(['ERR_WORKER_STOP_TIMEOUT']);
  });

  it("tells the stages of a module's own strategy apart", async () => {
    const server = await start({
      handler: inThreads(new URL('./modules/stages.js', import.meta.url), { size: 1 }),
    });
    await ask(server, 'first');
    await ask(server, 'second');
    await server.acceptor.close();
    expect(server.takeFaults().map(({ error, stage }) => `${error.message}: ${stage}`)).to.deep.equal([
      'make: make',
      'open: activate',
      'stop: serve',
    ]);
  });

  it('fails to open with the error of a module that cannot start', async () => {
    const open = (source, options) =>
      rejection(listen({ port: 0, handler: inThreads(moduleOf(source), { size: 1, ...options }) }));
    const [wrong, endless] = await Promise.all([
      open('export default 5'),
      open('for (;;);', { startTimeout: 50 }),
    ]);
    expect(wrong).to.be.instanceOf(OptionError);
    expect(wrong.message).to.include('default export of');
    expect(endless.code).to.equal('ERR_WORKER_START_TIMEOUT');
  });

  it('loads no thread code until it is used, reopens, and lets the process exit', async () => {
    const script = `
      // From Node 22 on, node:util loads it, and no library can help that.
      await import('node:util');
      const loaded = () => process.moduleLoadList.includes('NativeModule worker_threads');
      const atFirst = loaded();
      const { connect, createAcceptor, inThreads } = await import('lastword');
      const acceptor = createAcceptor({ port: 0, handler: inThreads('${commands}', { size: 1 }) });
      console.log(loaded() !== atFirst);
      for (const round of [1, 2]) {
        await acceptor.open();
        const connection = await connect({ port: acceptor.address().port });
        connection.write('who\\n');
        for await (const chunk of connection) console.log(String(chunk).split('.')[1]);
        connection.close();
        await acceptor.close();
      }`;
    const run = launch(process.execPath, ['--input-type=module', '-e', script]);
    expect([await run.exited, run.stderr, run.stdout]).to.deep.equal([0, '', 'false\n1\n2\n']);
  });
});
