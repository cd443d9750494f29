import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import * as ours from 'lastword';
import { fromModule, inThreads, listen, OptionError } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { INTERFACE_VERSION } from '#src/base/interface-version.js';
import { withoutLoader } from '../workers/processes/workers.ts';
import { afterTest } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { start } from '../support/server.ts';
import { rejection, until } from '../support/waiting.ts';
import { lastword, portOf } from './command.ts';
import { deployment } from './releases.ts';

async function ask(port, request) {
  const client = await dial({ address: '127.0.0.1', port });
  client.end(request);
  return (await client.finish()).text;
}

async function expectServedBy(name, port) {
  for (const kind of ['respond', 'machine', 'observable'])
    expect(await ask(port, `${kind}\na\nb\n`), kind).to.equal(`${name} a\n${name} b\n`);
  const page = await ask(port, 'http\nGET /page HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
  expect(page).to.match(new RegExp(`^HTTP/1.1 200 [^]*\r\n\r\n${name} /page$`));
}

async function serve(module) {
  const run = lastword(['serve', module, '--port', '0']);
  const reloads = () => (run.stdout + run.stderr).match(/^(reloaded|lastword: not reloaded)/gm)?.length ?? 0;
  const port = await portOf(run, '\\S+');
  async function reload() {
    const before = reloads();
    run.child.kill('SIGHUP');
    await until(() => reloads() > before);
  }
  return { run, port, reload };
}

describe('a release with its own node_modules', () => {
  withoutLoader();

  it('serves after SIGHUP, and one that could not is turned down until it is mended', async () => {
    const site = deployment();
    site.release('one');
    const { run, port, reload } = await serve(site.module);
    await expectServedBy('one', port);

    site.release('two');
    for (const [version, reason] of [
      [undefined, 'an older interface'],
      [INTERFACE_VERSION + 1, `interface ${INTERFACE_VERSION + 1}`],
    ]) {
      site.setInterface('two', version);
      await reload();
      expect(run.stderr).to.include(`two/node_modules/lastword/, has ${reason}, and cannot serve`);
      await expectServedBy('one', port);
    }
    site.setInterface('two', INTERFACE_VERSION);
    await reload();
    await expectServedBy('two', port);
    expect(await ask(port, 'respond\nfar too long a line\n')).to.equal('two true\n');

    // The reset reaches the release's RxJS with no callback for it.
    const client = await dial({ address: '127.0.0.1', port });
    await client.write('merged\n');
    await client.receives('reading');
    client.reset();
    await expectServedBy('two', port);
    run.child.kill('SIGTERM');
    expect(await run.exited, run.stderr).to.equal(0);
  });

  it('serves after SIGHUP in threads of its own copy', async () => {
    const site = deployment();
    const files = {
      'threads.mjs': `import { inThreads } from 'lastword';
        export default inThreads(new URL('./service.mjs', import.meta.url), { size: 1 });`,
    };
    site.release('one', files);
    const { run, port, reload } = await serve(join(site.current, 'threads.mjs'));
    site.release('two', files);
    await reload();
    await expectServedBy('two', port);
    run.child.kill('SIGTERM');
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
  });

  it('serves after restart(), and one that could not leaves the old workers', async () => {
    const site = deployment();
    site.release('one');
    const cluster = await listenInProcesses(site.module, { port: 0, size: 1 });
    afterTest(() => cluster.close({ timeout: 0 }));
    site.release('two');
    site.setInterface('two', undefined);
    const error = await rejection(cluster.restart());
    expect(error).to.be.instanceOf(OptionError).with.property('message').that.includes('cannot serve');
    await expectServedBy('one', cluster.address().port);

    site.setInterface('two', INTERFACE_VERSION);
    await cluster.restart();
    await expectServedBy('two', cluster.address().port);
  });

  for (const [name, strategy] of Object.entries({
    fromModule,
    inThreads: (module) => inThreads(module, { size: 1 }),
  })) {
    it(`is what ${name} loads once the link has moved, unless it could not serve`, async () => {
      const site = deployment();
      site.release('one');
      const first = await start({ handler: strategy(site.module) });
      site.release('two');
      site.setInterface('two', INTERFACE_VERSION + 1);
      const error = await rejection(listen({ port: 0, handler: strategy(site.module) }));
      expect(error).to.be.instanceOf(OptionError).and.include({ option: 'module' });

      site.setInterface('two', INTERFACE_VERSION);
      const second = await start({ handler: strategy(site.module) });
      await expectServedBy('one', first.acceptor.address().port);
      await expectServedBy('two', second.acceptor.address().port);
    });
  }

  it('may have any copy if its module imports nothing but Node', async () => {
    const site = deployment();
    site.release('one', {
      'service.mjs': "import { EOL } from 'node:os'; export default () => 'plain' + EOL;",
    });
    site.setInterface('one', undefined);
    const server = await start({ handler: fromModule(site.module) });
    expect(await ask(server.acceptor.address().port, '')).to.equal('plain\n');
  });

  it('has errors that are instances of the same classes here, and of no others', async () => {
    const site = deployment();
    site.release('one');
    const theirs = await import(pathToFileURL(join(site.current, 'node_modules/lastword/dist/src/index.js')));
    const names = Object.keys(ours).filter((name) => name.endsWith('Error'));
    class Special extends ours.FrameError {}
    for (const name of names) {
      expect(theirs[name]).not.to.equal(ours[name]);
      const error = new theirs[name]('ERR_ANY', 'text', 'mend');
      const kinds = names.filter((kind) => error instanceof ours[kind]);
      expect(kinds).to.have.members([...new Set([name, 'LastwordError'])]);
      expect(error).not.to.be.instanceOf(Special);
    }
    expect(new Special('ERR_ANY', 'text')).to.be.instanceOf(Special).and.instanceOf(theirs.FrameError);
    for (const other of [null, 'text', new Error('text')])
      expect(other instanceof ours.FrameError).to.equal(false);
  });
});
