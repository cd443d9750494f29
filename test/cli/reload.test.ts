import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { root } from '../support/process.ts';
import { rejection, until } from '../support/waiting.ts';
import { ask, caller, portOf, SERVICE, serveFile, service, takenPort } from './command.ts';

describe('lastword serve, on SIGHUP', () => {
  it('adds and removes services, and leaves an unchanged one alone', async () => {
    const kept = service('kept', { port: 0 });
    const { run, reload, lifecycle } = await serveFile({ kept, old: service('old', { port: 0 }) });
    const oldPort = await portOf(run, 'old');
    const [staying, leaving] = [await caller(await portOf(run, 'kept')), await caller(oldPort)];
    await leaving.ask();

    await reload({ kept, added: service('added', { port: 0 }) });
    expect((await rejection(ask(oldPort))).code).to.equal('ECONNREFUSED');
    expect([await staying.ask(), await leaving.ask()]).to.deep.equal(['kept', 'old']);
    expect(await ask(await portOf(run, 'added'))).to.equal('added');
    expect(lifecycle()).to.deep.equal(['init kept', 'init old', 'init added']);
    leaving.end();
    await run.prints(/^fini old/m);
    await run.prints(/^old closed: 1 finished, 0 cut/m);

    // With no service left, it waits for the next reload.
    staying.end();
    await reload({});
    await run.prints(/^fini kept/m);
    await reload({ kept });
    expect(await ask(await portOf(run, 'kept'))).to.equal('kept');
  });

  it('suspends, resumes and changes limits with no new init', async () => {
    const entry = service('a', { port: 0, args: { word: 'a', spare: 1 } });
    const { run, reload, lifecycle } = await serveFile({
      a: { ...entry, suspended: true, timeouts: { idle: 1 } },
    });
    expect(run.stdout).to.include('listening.suspended');
    const port = await portOf(run, 'a');
    const waiting = await caller(port);
    const answer = waiting.ask();

    await reload({ a: { ...entry, maxConnections: 1, refusal: 'full', backlog: 7 } });
    expect([await answer, await ask(port)]).to.deep.equal(['a', 'full']);
    await until(() => run.stderr.includes('a: backlog cannot change while 127.0.0.1:0 stays open'));
    await reload({ a: { ...entry, args: { spare: 1, word: 'a' } } });
    expect(await ask(port)).to.equal('a');
    await reload({ a: { ...entry, suspended: true } });
    expect(run.stdout).to.match(/listening\.suspended \S+ slots\nreloaded\n$/);
    expect(await waiting.ask()).to.equal('a');
    expect(lifecycle()).to.deep.equal(['init a']);
  });

  it('gives new clients to new arguments or code, and stops the old copy after its last connection', async () => {
    const { run, reload, write, lifecycle } = await serveFile({ a: service('one', { port: 0 }) });
    const port = await portOf(run, 'a');
    const early = await caller(port);
    await early.ask();
    await reload({ a: service('two', { port: 0 }) });
    expect([await early.ask(), await ask(port)]).to.deep.equal(['one', 'two']);

    write('service.mjs', SERVICE.replace('() => word', '() => word.toUpperCase()'));
    await reload({ a: service('two', { port: 0 }) });
    expect([await early.ask(), await ask(port)]).to.deep.equal(['one', 'TWO']);
    await run.prints(/fini two/);
    early.end();
    await run.prints(/fini one/);
    expect(lifecycle()).to.deep.equal(['init one', 'init two', 'init two', 'fini two', 'fini one']);
  });

  it('refuses no client of a port that stays, while services swap, are renamed and are replaced', async () => {
    const { run, reload, lifecycle } = await serveFile({
      a: service('a', { port: 0 }),
      b: service('b', { port: 0 }),
    });
    const [left, right] = [{ port: await portOf(run, 'a') }, { port: await portOf(run, 'b') }];
    const answers = [];
    let loading = true;
    const load = Promise.all(
      [left, right, left].map(async ({ port }) => {
        for (let count = 0; loading && count < 2000; count++) answers.push(await ask(port));
      }),
    );
    for (const [services, expected] of [
      [{ a: service('a', right), b: service('b', left) }, 'ba'],
      [{ b: service('b', right), renamed: service('a', left) }, 'ab'],
      [{ b: service('b', right), other: service('c', left) }, 'cb'],
    ]) {
      await reload(services);
      expect((await ask(left.port)) + (await ask(right.port))).to.equal(expected);
    }
    loading = false;
    await load;
    expect(answers).to.have.length.above(3);
    expect(answers.filter((answer) => !/^[abc]$/.test(answer))).to.deep.equal([]);
    expect(run.stdout).to.include(`\nrenamed 127.0.0.1:${left.port}/tcp`).and.not.include('closed');
    await run.prints(/fini a/);
    expect(lifecycle()).to.deep.equal(['init a', 'init b', 'init c', 'fini a']);
  });

  it('changes nothing if any part fails, and undoes what it had begun', async () => {
    const { run, reload, write, socket, lifecycle } = await serveFile({ a: service('a', { port: 0 }) });
    const port = await portOf(run, 'a');
    const live = await caller(port);
    write('broken.mjs', 'export function init( {');
    write('empty.mjs', '');
    const before = (last) => ({ a: service('changed', { port: 0 }), b: service('b', { path: 'b' }), last });

    for (const [next, complaint] of [
      ['{ "services": {, } }', 'services.json:1:16: Expected a key'],
      [before({ module: './missing.mjs' }), 'last: Invalid module'],
      [before({ module: './broken.mjs' }), 'last: SyntaxError'],
      [before({ module: './empty.mjs' }), 'export a function init'],
      [before({ module: './service.mjs', args: { word: 'luck', fail: true } }), 'last: Error: no luck'],
      [before({ module: './service.mjs', args: { word: 'c', options: { prot: 1 } } }), 'last: Invalid prot'],
      [before(service('c')), 'last: Invalid port'],
      [before(service('c', { path: 'b' })), 'b has it'],
      [before(service('c', { port: await takenPort() })), 'last: listen EADDRINUSE'],
      [{ a: service('a', { port, host: '127.1' }) }, 'is open here on another host'],
    ]) {
      const from = run.stderr.length;
      await reload(next);
      expect(run.stderr.slice(from)).to.include(complaint);
      expect([await live.ask(), await ask(port), existsSync(socket('b'))]).to.deep.equal(['a', 'a', false]);
    }
    const running = () => lifecycle().reduce((sum, line) => sum + (line.startsWith('init') ? 1 : -1), 0);
    // The first service, and the one whose init threw.
    await until(() => running() === 2);
    expect(lifecycle()).not.to.include('fini a').and.not.include('fini luck');
  });

  it("starts and stops a service's threads with it, and tells its onError of a dead one", async () => {
    const { run, reload, write } = await serveFile({ a: service('a', { port: 0 }) });
    const port = await portOf(run, 'a');
    write(
      'threaded.mjs',
      `import { inThreads } from '${pathToFileURL(join(root, 'dist/src/index.js'))}';
       export const init = () => ({
         handler: inThreads(new URL('handler.mjs', import.meta.url), { size: 1 }),
         onError: () => console.log('told'),
       });`,
    );
    write(
      'handler.mjs',
      `import { isMainThread } from 'node:worker_threads';
       export default ({ data$ }) => data$.mapAsync((chunk) => (chunk.includes('die') ? process.exit(1) : 'main: ' + isMainThread));`,
    );
    await reload({ a: { module: './threaded.mjs', port: 0 } });
    expect(await ask(port)).to.equal('main: false');
    await (await caller(port)).write('die');
    await run.prints(/^told/m);
    run.child.kill('SIGTERM');
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
  });

  it('lets a drain begin during a slow reload, and stops what that started', async () => {
    const { run, write, lifecycle } = await serveFile({ a: service('a', { port: 0 }) });
    const slow = { module: './service.mjs', args: { word: 'slow', waitFor: 'SIGTERM' }, port: 0 };
    write('services.json', JSON.stringify({ services: { slow } }));
    run.child.kill('SIGHUP');
    await run.prints(/init slow/);
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
    expect(lifecycle()).to.have.members(['init a', 'init slow', 'fini a', 'fini slow']);
    expect(run.stdout).not.to.include('slow 127');
  });
});
