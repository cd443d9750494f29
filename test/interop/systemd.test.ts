import { join } from 'node:path';
import { expect } from 'chai';
import { project, service } from '../cli/command.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launch, root } from '../support/process.ts';
import { until } from '../support/waiting.ts';

describe('systemd socket activation', () => {
  it('serves the client whose arrival started the process', async () => {
    const path = join(scratchFolder(), 'socket');
    const run = launch('systemd-socket-activate', [
      '-l',
      path,
      process.execPath,
      'test/fixtures/inherits.js',
    ]);
    await until(() => run.stderr.includes('Listening on'));
    expect((await (await dial({ address: path, port: 0 })).finish()).text).to.equal('child');
    expect([await run.exited, run.stdout]).to.satisfy(
      ([code, info]) => code === 0 && info.startsWith('fd:3/unix'),
    );
  });
});

describe('lastword serve under socket activation', () => {
  /** Each socket is a file of its name. */
  async function activate(names, args, files) {
    const { folder, write } = project(files);
    const sockets = names.flatMap((name, index) => ['-l', join(folder, `${name}${index}`)]);
    const command = [process.execPath, join(root, 'dist/src/cli/main.js'), 'serve', ...args];
    const run = launch('systemd-socket-activate', [...sockets, `--fdname=${names.join(':')}`, ...command], {
      cwd: folder,
    });
    await until(() => run.stderr.match(/Listening on/g)?.length === names.length);
    async function ask(socket) {
      const client = await dial({ address: join(folder, socket), port: 0 });
      client.end('?');
      return (await client.finish()).text;
    }
    return { run, write, ask };
  }

  it('gives each service the socket that it names, with workers or without, through reloads', async () => {
    const file = (services) => JSON.stringify({ services });
    const a = (word, workers) => service(word, { fd: 'web', workers });
    const b = (word, workers) => service(word, { fd: 'mail', workers });
    const { run, write, ask } = await activate(['mail', 'web'], ['s.json'], {
      's.json': file({ a: a('a', 1), b: b('b') }),
    });
    expect([await ask('web1'), await ask('mail0')]).to.deep.equal(['a', 'b']);
    let count = 0;
    async function reload(services) {
      write('s.json', file(services));
      run.child.kill('SIGHUP');
      count++;
      await until(() => (run.stdout + run.stderr).match(/reloaded/g)?.length === count);
    }
    await reload({ a: a('c'), b: b('d', 1) });
    expect([await ask('web1'), await ask('mail0')]).to.deep.equal(['c', 'd']);

    await reload({ a: a('c') });
    await reload({ a: a('c'), b: b('d') });
    expect(run.stderr).to.include(
      "not reloaded: b: Invalid fd ('mail'): this process has had that socket open",
    );
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(0);
  });

  for (const [names, mend] of [
    [['mail', 'news'], 'the sockets passed to this process are named mail, news'],
    [['web', 'web'], 'several sockets have this name'],
  ]) {
    it(`says that ${mend}`, async () => {
      const { run, ask } = await activate(names, ['service.mjs', '--fd', 'web']);
      await ask(`${names[0]}0`).catch(() => undefined);
      expect(await run.exited).to.equal(1);
      expect(run.stderr).to.include(mend);
    });
  }
});
