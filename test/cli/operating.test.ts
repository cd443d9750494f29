import { statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { root } from '../support/process.ts';
import { rejection, until } from '../support/waiting.ts';
import { ask, caller, lastword, portOf, project, serveFile, service, takenPort } from './command.ts';

/** Throws what the client sends, but for a "?". */
const THROWER = `
import { lines, respond } from '${pathToFileURL(join(root, 'dist/src/index.js'))}';
export const init = () => ({
  handler: respond(lines({ maxLength: 200 }), (line) => { if (line !== '?') throw new Error(line); return line; }),
});`;

async function send(port, text) {
  const client = await caller(port);
  client.end(text);
  await client.finish();
}

const total = (entries) => entries.reduce((sum, { repeats = 1 }) => sum + repeats, 0);

for (const workers of [undefined, 1]) {
  describe(`the log of a service ${workers ? 'with' : 'without'} workers`, () => {
    it('tells of each step and counts each refusal and fault, in few lines of JSON', async () => {
      const services = { a: { module: './a.mjs', port: 0, maxConnections: 1, workers } };
      const { folder, write } = project({
        'a.mjs': THROWER,
        's.json': JSON.stringify({ log: { format: 'json' }, services }),
      });
      const run = lastword(['serve', join(folder, 's.json')]);
      const entries = (event) =>
        run.stdout
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line))
          .filter((entry) => !event || entry.event === event);
      await run.prints(/"started"/);
      const port = Number(entries('listening')[0].address.split(':')[1]);
      const forged = '"}\r{"event":"forged"}\x1b[2J';
      for (let count = 0; count < 30; count++) await send(port, `${forged}${count}\n`);
      await send(port, 'x'.repeat(300));
      const holder = await caller(port);
      await holder.write('?\n');
      await holder.receives('?');
      const peer = `127.0.0.1:${holder.plain.localPort}`;
      for (let count = 0; count < 100; count++) await send(port, '');
      holder.reset();
      await run.prints(new RegExp(peer));

      run.child.kill('SIGHUP');
      await run.prints(/"reloaded"/);
      write('a.mjs', "throw new Error('broken release');");
      run.child.kill('SIGHUP');
      await run.prints(/reload.failed/);
      run.child.kill('SIGTERM');
      expect([await run.exited, run.stderr]).to.deep.equal([0, '']);

      expect([total(entries('fault')), total(entries('refused'))]).to.deep.equal([30, 100]);
      expect(entries('refused')).to.have.length.below(15);
      expect(entries('refused')[0]).to.include({ level: 'warn', service: 'a', cause: 'full' });
      expect(entries('fault')[0]).to.include({ level: 'error', service: 'a', message: `${forged}0` });
      expect(entries('fault')[0].stack).to.include('a.mjs');
      expect(entries('frame.bad')[0]).to.include({ level: 'warn', cause: 'ERR_FRAME_TOO_LARGE' });
      expect(entries('ended').find((entry) => entry.peer === peer)).to.include({ ending: 'reset' });
      expect(entries('reload.failed')[0]).to.include({ service: 'a', message: 'broken release' });
      const steps = entries()
        .map(({ event }) => event)
        .filter((event) => /^(started|reload|draining|closed|stopped)/.test(event));
      expect(steps).to.deep.equal(['started', 'reloaded', 'reload.failed', 'draining', 'closed', 'stopped']);
      for (const { time } of entries()) expect(Date.now() - Date.parse(time)).to.be.within(0, 600_000);
    });
  });

  describe(`the status port of a service ${workers ? 'with' : 'without'} workers`, () => {
    it('counts its clients, and fails readiness while they are still served', async () => {
      const top = { status: { port: 0 }, drainDelay: 600_000 };
      const { run } = await serveFile({ a: service('a', { port: 0, workers }) }, [], { top });
      const [, url] = await run.prints(/^status (http:\/\/127\.0\.0\.1:\d+)$/m);
      const codes = () =>
        Promise.all(['/live', '/ready'].map(async (path) => (await fetch(url + path)).status));
      const port = await portOf(run, 'a');
      expect([await codes(), await ask(port)]).to.deep.equal([[200, 200], 'a']);
      await until(async () =>
        (await (await fetch(`${url}/metrics`)).text()).includes('lastword_accepted_total{service="a"} 1\n'),
      );

      run.child.kill('SIGTERM');
      await run.prints(/draining/);
      const late = await caller(port);
      expect([await codes(), await late.ask()]).to.deep.equal([[200, 503], 'a']);
      run.child.kill('SIGTERM');
      expect([await late.ended, await run.exited]).to.deep.equal(['reset', 143]);
    });
  });
}

describe('the plain log', () => {
  it('keeps the first faults on standard error, and adds lines with the time and the service', async () => {
    const { run } = await serveFile({ a: { module: './a.mjs', port: 0 } }, ['--log-level', 'error'], {
      files: { 'a.mjs': THROWER },
    });
    const port = await portOf(run, 'a');
    for (let count = 0; count < 20; count++) await send(port, 'oops\n');
    await send(port, 'x'.repeat(300));
    run.child.kill('SIGTERM');
    await run.exited;
    expect(
      run.stderr.match(/^lastword: connection \d+ \(127\.0\.0\.1\) failed to serve: Error: oops$/gm),
    ).to.have.length(5);
    expect(run.stdout).to.match(
      /^\d{4}-\S+Z error fault service=a peer=127\.0\.0\.1:\d+ cause=Error stage=serve message=oops /m,
    );
    expect(run.stdout).to.include(' repeats=').and.not.include('frame.bad');
  });
});

describe('the log', () => {
  it('outlives an error that throws when it is read', async () => {
    const code = `export default () => { throw Object.defineProperty(new Error(), 'code', { get() { throw 1; } }); };`;
    const { run } = await serveFile({ a: { module: './a.mjs', port: 0 } }, [], { files: { 'a.mjs': code } });
    await send(await portOf(run, 'a'), '');
    await run.prints(/error fault service=a .*cannot be shown/);
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
  });
});

describe('the status port', () => {
  it('opens, stays, and closes with reloads, and one that is taken changes nothing', async () => {
    const a = service('a', { port: 0 });
    const { run, reload } = await serveFile({ a });
    expect(run.stdout).not.to.include('status');
    await reload({ a }, { status: { port: 0 } });
    const [, url] = await run.prints(/^status (\S+)/m);
    await reload({ b: { ...a, suspended: true } }, { status: { port: 0, host: '127.0.0.1' } });
    await reload({ a }, { status: { port: await takenPort() } });
    expect(run.stderr).to.include('not reloaded: the status port: listen EADDRINUSE');
    expect(await (await fetch(`${url}/ready`)).text()).to.include('"b": suspended');
    await reload({ a }, {});
    expect((await rejection(ask(Number(new URL(url).port)))).code).to.equal('ECONNREFUSED');
  });
});

describe('the mode of a socket in a services file', () => {
  it('is applied, with workers or without, and init loses its own with its path', async () => {
    const own = {
      module: './service.mjs',
      args: { word: 'c', options: { path: '/unused', mode: 0o600 } },
      port: 0,
    };
    const { socket } = await serveFile({
      a: service('a', { path: 'a', mode: '660' }),
      b: service('b', { path: 'b', mode: '0606', workers: 1 }),
      own,
    });
    expect(['a', 'b'].map((name) => statSync(socket(name)).mode & 0o777)).to.deep.equal([0o660, 0o606]);
  });
});

describe('a reload without workers', () => {
  it('names the imported files that have changed, and no others', async () => {
    const imports = {
      'esm.mjs': 'export default 1;',
      'common.cjs': 'exports.a = () => 1;',
      'lazy.mjs': 'export default 1;',
    };
    const code = `import './esm.mjs'; import './common.cjs'; export default () => import('./lazy.mjs').then(() => 'a');`;
    const services = { a: { module: './a.mjs', port: 0 } };
    const { run, write, reload, socket } = await serveFile(services, [], {
      files: { ...imports, 'a.mjs': code },
    });
    await ask(await portOf(run, 'a'));
    for (const [name, same] of Object.entries(imports)) write(name, same);
    write('a.mjs', `${code} // edited`);
    await reload(services);
    expect(run.stderr).to.equal('');

    for (const [name, before] of Object.entries(imports)) write(name, before.replace('1', '2'));
    await reload(services);
    await until(() => run.stderr.includes('Set workers'));
    for (const name of Object.keys(imports)) expect(run.stderr).to.include(socket(name));
    expect(run.stderr).not.to.include('a.mjs');
  });
});
