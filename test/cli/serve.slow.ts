import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { root } from '../support/process.ts';
import { ask, caller, lastword, portOf, project, serveFile, service, takenPort } from './command.ts';

async function finished(args, files) {
  const run = lastword(args.split(' ').filter(Boolean), { cwd: project(files).folder });
  const code = await run.exited;
  return { code, stdout: run.stdout, stderr: run.stderr };
}

describe('lastword serve', () => {
  it('runs one module, and on SIGINT drains before fini', async () => {
    const run = lastword(['serve', './service.mjs', '--port', '0', '--arg', 'word=a=b'], {
      cwd: project().folder,
    });
    const client = await caller(await portOf(run, 'service'));
    await client.ask();
    run.child.kill('SIGINT');
    await run.prints(/draining/);
    expect(await client.ask()).to.equal('a=b');
    expect(run.stdout).not.to.include('fini');
    client.end();
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
    expect(run.stdout).to.include('fini a=b').and.include('service closed: 1 finished, 0 cut');
  });

  it('serves the default export of a module that has no init', async () => {
    const { folder } = project({
      'bare.mjs': "export default () => 'bare'; export const fini = () => console.log('fini');",
    });
    const run = lastword(['serve', 'bare.mjs', '--port', '0'], { cwd: folder });
    expect(await ask(await portOf(run, 'bare'))).to.equal('bare');
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
    expect(run.stdout).to.include('fini');
  });

  for (const [mend, code] of Object.entries({
    'with --port': "export default () => '';",
    'or a handler as the default': 'export default 5;',
    'do not call listen': 'export const init = () => ({ address() {} });',
    '--import tsx': "import './handler.unknown';",
  })) {
    it(`names the mend for a module that cannot be served: ${mend}`, async () => {
      const { code: exit, stderr } = await finished('serve wrong.mjs', {
        'wrong.mjs': code,
        'handler.unknown': '',
      });
      expect(exit).not.to.equal(0);
      expect(stderr).to.include(mend);
    });
  }

  it('outlives a reload whose CommonJS import throws', async () => {
    const { run, write, reload } = await serveFile({ kept: service('kept', { port: 0 }) });
    write('dependency.cjs', "throw new Error('broken dependency');");
    write('new.mjs', "import './dependency.cjs'; export default () => '';");
    await reload({ added: { module: './new.mjs', port: 0 } });
    expect(run.stderr).to.include('broken dependency');
    expect(await ask(await portOf(run, 'kept'))).to.equal('kept');
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
  });

  it('does not hide an unhandled rejection while an import hangs', async () => {
    const { run, write } = await serveFile({ kept: service('kept', { port: 0 }) });
    write('new.mjs', "void Promise.reject(new Error('stray')); await new Promise(() => {});");
    write('services.json', JSON.stringify({ services: { added: { module: './new.mjs', port: 0 } } }));
    run.child.kill('SIGHUP');
    expect(await run.exited).to.equal(1);
    expect(run.stderr).to.include('stray');
  });

  it("follows the new copy's signal after a reload, and not the old one's", async () => {
    const code = (word) => `
      const controller = new AbortController();
      export const init = () => ({
        port: 0,
        signal: controller.signal,
        handler: () => (setImmediate(() => '${word}' === 'new' && controller.abort()), '${word}'),
      });
      export const fini = () => { controller.abort(); console.log('fini ${word}'); };`;
    const { folder, write } = project({ 'own.mjs': code('old') });
    const run = lastword(['serve', 'own.mjs'], { cwd: folder });
    const port = await portOf(run, 'own');
    write('own.mjs', code('new'));
    run.child.kill('SIGHUP');
    await run.prints(/fini old/);
    expect(await ask(port)).to.equal('new');
    await run.exited;
    expect(run.stderr).to.equal('lastword: own: its acceptor has closed by itself.\n');
  });

  it('exits with 1 if a fini failed in a reload that was undone', async () => {
    const kept = service('kept', { port: 0 });
    const { run, reload } = await serveFile({ kept });
    await reload({
      kept,
      bad: { module: './service.mjs', args: { word: 'stubborn', options: { prot: 1 } } },
    });
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(1);
  });

  it('loads CommonJS afresh after an edit, and exits though the module leaves a timer', async () => {
    const code = (word) =>
      `setInterval(() => {}, 1000); module.exports = { init: () => ({ port: 0, handler: () => '${word}' }) };`;
    const { folder, write } = project({ 'old.cjs': code('one') });
    const run = lastword(['serve', 'old.cjs'], { cwd: folder });
    const port = await portOf(run, 'old');
    write('old.cjs', code('two'));
    run.child.kill('SIGHUP');
    await run.prints(/reloaded/);
    expect(await ask(port)).to.equal('two');
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
  });

  for (const [name, flags, second, code] of [
    ['at the timeout', ['--timeout', '20'], undefined, 3],
    ['on a second signal', [], 'SIGINT', 130],
  ]) {
    it(`resets what is left ${name}, and exits with ${code}`, async () => {
      const { run } = await serveFile({ a: service('a', { port: 0 }) }, flags);
      const client = await caller(await portOf(run, 'a'));
      await client.ask();
      run.child.kill('SIGTERM');
      await run.prints(/draining/);
      if (second) run.child.kill(second);
      expect([await client.ended, await run.exited]).to.deep.equal(['reset', code]);
    });
  }

  it('exits with 1 if fini throws, and outlives the reader of its output', async () => {
    const { run } = await serveFile({ a: service('stubborn', { port: 0 }) });
    run.child.stdout.destroy();
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(1);
    expect(run.stderr)
      .to.match(/^lastword: a: Error: will not stop/)
      .and.not.include('EPIPE');
  });

  it('exits with 1 if a port is taken, after the fini of every service', async () => {
    const services = { a: service('a', { port: 0 }), b: service('b', { port: await takenPort() }) };
    const result = await finished('serve services.json', { 'services.json': JSON.stringify({ services }) });
    expect(result).to.include({ code: 1, stdout: 'init a\ninit b\nfini a\nfini b\n' });
    expect(result.stderr).to.match(/^lastword: b: listen EADDRINUSE.*\n$/);
  });

  it('exits with 1 when its last acceptor closes by itself', async () => {
    const code = `const stop = new AbortController();
      export const init = () => ({ port: 0, signal: stop.signal, handler: async () => stop.abort() });`;
    const run = lastword(['serve', 'brief.mjs'], { cwd: project({ 'brief.mjs': code }).folder });
    await ask(await portOf(run, 'brief'));
    expect([await run.exited, run.stderr]).to.deep.equal([
      1,
      'lastword: brief: its acceptor has closed by itself.\n',
    ]);
  });

  it('checks a file without binding, and exits with 2 for a wrong one', async () => {
    const port = await takenPort();
    const good = JSON.stringify({ services: { a: service('a', { port, suspended: true }) } });
    const [passed, failed] = await Promise.all(
      [good, good.replace('"port"', '\n "ports"')].map((text) =>
        finished('serve s.json --check', { 's.json': text }),
      ),
    );
    expect(passed.code).to.equal(0);
    expect(passed.stdout.split('\n')).to.include.members([`a 127.0.0.1:${port} ok, suspended`, 'fini a']);
    expect(failed).to.include({ code: 2, stdout: '' });
    expect(failed.stderr).to.match(
      /^lastword: s\.json:2:2: Invalid services\.a\.ports .* the nearest is port\.\n$/,
    );
  });

  it('runs the example, with the live viewer', async () => {
    const env = { PORT: '0', NODE_OPTIONS: '--import tsx' };
    const run = lastword(['serve', 'examples/services/services.json', '--inspect'], { env });
    const client = await caller(await portOf(run, 'german'));
    client.end('Welt\n');
    expect((await client.finish()).text).to.equal('Grüß dich, Welt!\n');
    const [, url] = await run.prints(/^inspector (http:\S+)/m);
    expect(await (await fetch(new URL('view', url))).text()).to.include('german');
    run.child.kill('SIGTERM');
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
    expect(run.stdout.match(/greeted \d/g)).to.have.members(['greeted 0', 'greeted 1']);
  });
});

describe('lastword', () => {
  it('prints its help, its version and a machine, and exits with 2 for a wrong command', async () => {
    const [help, version, machine, ...wrong] = await Promise.all(
      ['--help', '-v', 'machine acceptor', 'machine toaster', ''].map((args) => finished(args)),
    );
    expect([help.code, version.code, machine.code]).to.deep.equal([0, 0, 0]);
    expect(help.stdout).to.include('lastword serve <services.json>').and.include('--max-situations');
    expect(version.stdout.trim()).to.equal(JSON.parse(readFileSync(join(root, 'package.json'))).version);
    expect(JSON.parse(machine.stdout).states).to.include.keys('listening');
    for (const { code, stdout, stderr } of wrong) {
      expect([code, stdout]).to.deep.equal([2, '']);
      expect(stderr).to.match(/^lastword: .*\n$/);
    }
  });
});
