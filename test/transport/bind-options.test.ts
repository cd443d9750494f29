import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, lstatSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { listen, OptionError } from 'lastword';
import { afterTest, scratchFolder } from '../support/cleanup.ts';
import { launch, launchNode } from '../support/process.ts';
import { start } from '../support/server.ts';

const handler = () => 'hello';
const modeOf = (path) => lstatSync(path).mode & 0o777;
const failure = (promise) =>
  promise.then(
    () => expect.fail('It listens.'),
    (error) => error,
  );

describe('the mode of a Unix socket', () => {
  it('is set whatever the umask, and the file goes at the close', async () => {
    for (const mode of [0o600, 0o666]) {
      const path = join(scratchFolder(), 'socket');
      const server = await start({ port: undefined, path, mode, handler });
      expect(modeOf(path)).to.equal(mode);
      expect(server.acceptor.address()).to.deep.equal({ address: path, port: 0 });
      expect((await (await server.dial()).finish()).text).to.equal('hello');
      await server.acceptor.close();
      expect(existsSync(path)).to.equal(false);
    }
  });

  it("is set on a dead process's path, and not on a live one's", async () => {
    const path = join(scratchFolder(), 'socket');
    const program = `require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 9))`;
    await launch(process.execPath, ['-e', program, path]).exited;
    await start({ port: undefined, path, mode: 0o660, handler });
    expect((await failure(listen({ path, mode: 0o600, handler }))).message).to.contain(path);
    expect(modeOf(path)).to.equal(0o660);
  });

  it('fails in a missing folder as a socket without one does', async () => {
    const path = join(scratchFolder(), 'missing', 'socket');
    const { code } = await failure(listen({ path, handler }));
    expect(await failure(listen({ path, mode: 0o600, handler }))).to.include({ code });
  });

  it('is refused where there is no file, or in decimal', async () => {
    for (const options of [
      { port: 0, mode: 0o600 },
      { path: '\0abstract', mode: 0o600 },
      { path: 'x', mode: 660 },
    ])
      expect(await failure(listen({ ...options, handler }))).to.be.instanceOf(OptionError);
  });
});

describe('the backlog of an inherited socket', () => {
  it('is not shrunk', async function () {
    if (!['/usr/bin/ss', '/bin/ss'].some(existsSync)) this.skip();
    const parent = net.createServer().listen({ port: 0, host: '127.0.0.1', backlog: 4096 });
    afterTest(() => parent.close());
    await once(parent, 'listening');
    const size = () =>
      Number(
        execFileSync('ss', ['-Hltn', `sport = :${parent.address().port}`], { encoding: 'utf8' }).split(
          / +/,
        )[2],
      );
    const before = size();
    const run = launchNode('test/fixtures/inherits.js', [], {
      stdio: ['ignore', 'pipe', 'pipe', parent._handle.fd],
    });
    await run.prints(/listening/);
    expect(size()).to.be.at.least(before);
  });
});
