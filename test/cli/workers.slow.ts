import { once } from 'node:events';
import { mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { certificate } from '../support/certificates.ts';
import { dial } from '../support/client.ts';
import { root } from '../support/process.ts';
import { until } from '../support/waiting.ts';
import { ask, caller, lastword, portOf, project, SERVICE, serveFile, service } from './command.ts';

/** Answers with the word that it imports, and its process id. It dies or blocks on request. */
const IMPORTER = `
import { readFileSync } from 'node:fs';
import word from './word.mjs';
export const init = ({ key, cert }) => ({
  tls: key && { key: readFileSync(key), cert: readFileSync(cert) },
  handler: ({ data$ }) => data$.mapAsync((chunk) => {
    if (chunk.includes('die')) process.exit(9);
    if (chunk.includes('block')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
    return word + ' ' + process.pid;
  }),
});`;
const word = (text) => `export default '${text}';`;
const files = { 'importer.mjs': IMPORTER, 'word.mjs': word('one') };
const importer = (more) => ({ module: './importer.mjs', port: 0, workers: 1, ...more });

describe('lastword serve with workers', function () {
  this.timeout(120_000);

  it('runs changed imports after SIGHUP, and fails no client as workers come, change and go', async () => {
    const { keyFile: key, certFile: cert, cert: ca } = certificate();
    const services = (workers) => ({
      plain: importer({ workers }),
      secure: importer({ workers, args: { key, cert } }),
      proxied: importer({ workers, proxyProtocol: { trust: ['127.0.0.1'] } }),
    });
    const { run, write, reload } = await serveFile(services(undefined), [], { files });
    async function visit(name, port) {
      const client = await dial(
        { address: '127.0.0.1', port },
        { tls: name === 'secure' ? { ca } : undefined },
      );
      if (name === 'proxied') await client.write('PROXY TCP4 192.0.2.1 127.0.0.1 1 2\r\n');
      client.end('?');
      return (await client.finish()).text;
    }
    const targets = await Promise.all(
      Object.keys(services()).map(async (name) => [name, await portOf(run, name)]),
    );
    const answers = [];
    let going = true;
    const load = targets.map(async (target) => {
      for (let count = 0; going && count < 5000; count++) answers.push(await visit(...target).catch(String));
    });
    for (const [workers, text, expected] of [
      [2, 'two', 'two'],
      [1, 'three', 'three'],
      [undefined, 'one', 'one'],
      [1, 'four', 'four'],
    ]) {
      write('word.mjs', word(text));
      await reload(services(workers));
      for (const target of targets) {
        const [said, pid] = (await visit(...target)).split(' ');
        expect([said, Number(pid) === run.child.pid]).to.deep.equal([expected, !workers]);
      }
    }
    going = false;
    await Promise.all(load);
    expect(answers).to.have.length.above(20);
    expect(answers.filter((answer) => !/^[a-z]+ \d+$/.test(answer))).to.deep.equal([]);
    run.child.kill('SIGTERM');
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
  });

  it('switches no service if a later one cannot start, and says why', async () => {
    const first = service('old', { port: 0, workers: 1 });
    const { run, reload, write, lifecycle } = await serveFile({ a: first, b: service('b', { port: 0 }) });
    const ports = [await portOf(run, 'a'), await portOf(run, 'b')];
    write('exits.mjs', 'process.exit(7);');
    const failing = (args) => ({ module: './service.mjs', args: { word: 'luck', ...args } });
    for (const [last, said] of [
      [failing({ fail: true }), 'last: Error: no luck'],
      [failing({ options: { backlog: 5 } }), 'last: Invalid backlog from init'],
      [{ module: './exits.mjs' }, 'ended with code 7'],
    ]) {
      const next = service('new', { port: 0, workers: 1 });
      await reload({ a: next, b: next, last: { ...last, port: 0, workers: 1 } });
      expect(run.stderr).to.include(said);
      expect(await Promise.all(ports.map(ask))).to.deep.equal(['old', 'b']);
    }
    await until(() => lifecycle().filter((line) => line === 'fini new').length === 6);
  });

  it('replaces a dead or blocked worker from its own release, and leaves other services alone', async () => {
    const { folder, write } = project();
    const link = (name) => {
      mkdirSync(join(folder, name));
      write(`${name}/importer.mjs`, IMPORTER);
      write(`${name}/word.mjs`, word(name));
      symlinkSync(name, join(folder, 'next'));
      renameSync(join(folder, 'next'), join(folder, 'current'));
    };
    link('one');
    const module = join(folder, 'current/importer.mjs');
    const { run, reload } = await serveFile({ a: importer({ module }), b: importer({ module }) });
    await reload({
      renamed: importer({ module, port: await portOf(run, 'a'), blockTimeout: 1500 }),
      b: importer({ module }),
    });
    const [port, bystander] = [await portOf(run, 'renamed'), await caller(await portOf(run, 'b'))];
    const untouched = await bystander.ask();
    link('unreleased');
    for (const order of ['die', 'block']) {
      const victim = await caller(port);
      const [, pid] = (await victim.ask()).split(' ');
      await victim.write(order);
      await run.prints(new RegExp(`error worker.died service=renamed worker=${pid} `));
      expect(await ask(port)).to.match(/^one \d+$/);
    }
    expect(await bystander.ask()).to.equal(untouched);
  });

  it('drains once, and counts it, when SIGTERM goes to every process', async () => {
    const { run, lifecycle } = await serveFile(
      { a: service('a', { port: 0, workers: 2 }) },
      ['--drain-delay', '1000'],
      { detached: true },
    );
    const port = await portOf(run, 'a');
    const clients = [await caller(port), await caller(port), await caller(port)];
    for (const client of clients) await client.ask();
    process.kill(-run.child.pid, 'SIGTERM');
    await until(() =>
      ask(port).then(
        (text) => text !== 'a',
        () => true,
      ),
    );
    // The workers drain a moment after the port has closed.
    await until(() => run.stdout.includes('draining'));
    for (const client of clients) expect(await client.ask()).to.equal('a');
    for (const client of clients) client.end();
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
    expect(Number(/^a closed: (\d+) finished, 0 cut$/m.exec(run.stdout)[1])).to.be.at.least(3);
    expect(lifecycle()).to.deep.equal(['init a', 'init a', 'fini a', 'fini a']);
  });

  it('keeps those who wait out a suspension through reloads', async () => {
    const entry = (text, more) => ({ a: service(text, { port: 0, workers: 1, ...more }) });
    const { run, reload } = await serveFile(entry('one', { suspended: true }));
    const answer = ask(await portOf(run, 'a'));
    await reload(entry('two', { suspended: true }));
    await reload(entry('two', { suspended: true, workers: undefined }));
    expect(run.stderr).to.include('end the suspension');
    await reload(entry('three'));
    expect(await answer).to.be.oneOf(['one', 'two']);
  });

  it('takes the address from init if none is given, and exits with 1 if fini fails there', async () => {
    const code = SERVICE.replace('...args.options', 'port: 0')
      .replace("word === 'stubborn'", '(await import("node:cluster")).default.isWorker')
      .replace('export function fini', 'export async function fini');
    const run = lastword(['serve', 'own.mjs', '--workers', '2', '--arg', 'word=a'], {
      cwd: project({ 'own.mjs': code }).folder,
    });
    expect(await ask(await portOf(run, 'own'))).to.equal('a');
    expect(run.stdout).to.include('listening 2/2 processes');
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(1);
    expect(run.stdout).to.include('will not stop');
  });

  it('ends a start that hangs when SIGTERM comes', async () => {
    const args = ['--port', '0', '--workers', '1', '--arg', 'waitFor=never'];
    const run = lastword(['serve', 'service.mjs', ...args], { cwd: project().folder });
    await run.prints(/init/);
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
  });

  it('leaves no process that blocks in init when it is killed', async () => {
    const blocks = `import { writeSync } from 'node:fs';
      export function init() {
        writeSync(1, 'blocking\\n');
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
        writeSync(1, 'outlived\\n');
      }`;
    const { folder } = project({ 'blocks.mjs': blocks });
    const run = lastword(['serve', join(folder, 'blocks.mjs'), '--workers', '1']);
    await run.prints(/^blocking/m);
    // The pipe ends only when every process that has it has gone.
    const ended = once(run.child.stdout, 'end');
    run.child.kill('SIGKILL');
    await ended;
    expect(run.stdout).not.to.include('outlived');
  });

  it('refuses to pass on a port that has a network of its own', async () => {
    const code = `import { nodeNetwork } from '${pathToFileURL(join(root, 'dist/src/transport/node-network.js'))}';
      export const init = () => ({ network: { ...nodeNetwork }, handler: () => 'own' });`;
    const own = { module: './own.mjs', port: 0 };
    const { run, reload } = await serveFile({ own }, [], { files: { 'own.mjs': code } });
    await reload({ own: { ...own, workers: 1 } });
    expect(run.stderr).to.include('cannot pass to or from workers while it is open');
    expect(await ask(await portOf(run, 'own'))).to.equal('own');
  });
});
