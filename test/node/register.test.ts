import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launchNode, root } from '../support/process.ts';
import { until } from '../support/waiting.ts';

const REQUIRE = ['--require', 'lastword/register'];
const entry = (path) => JSON.stringify(pathToFileURL(join(root, 'dist/src', path, 'index.js')).href);

/** Runs a CommonJS program, which has `net`, and `accepted`, a count of the connections that lastword took. */
function run(program, flags = REQUIRE, env = {}) {
  const file = join(scratchFolder(), 'app.cjs');
  const prelude = `const net = require('node:net');
    let accepted = 0;
    require('node:diagnostics_channel').subscribe('lastword:connection.accepted', () => accepted++);`;
  writeFileSync(file, `${prelude}\n${program}`);
  return launchNode(file, [], { flags, env });
}

const EARLY_ANSWER = `
  const server = require('node:http').createServer((_, response) => {
    response.writeHead(401, { connection: 'close', 'content-length': 2 }).end('no');
    server.close();
  }).listen(0, '127.0.0.1', () => console.log(server.address().port));`;

async function upload(app) {
  const [port] = await app.prints(/\d+(?=\n)/);
  const client = await dial({ address: '127.0.0.1', port: Number(port) }, { paused: true });
  client.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${32 << 20}\r\n\r\n`);
  const sent = await client.write(Buffer.alloc(32 << 20));
  client.socket.resume();
  return { sent, answered: (await client.finish()).text.endsWith('no'), exit: await app.exited };
}

describe('lastword/register', () => {
  it('is needed: Node alone resets the upload', async () => {
    expect(await upload(run(EARLY_ANSWER, []))).to.include({ sent: false });
  });

  const ways = {
    '--require': REQUIRE,
    '--import': ['--import', 'lastword/register'],
    'both at once': [...REQUIRE, '--import', 'lastword/register'],
    '--require, on a Node that cannot require an ES module': [
      ...(process.features.require_module === undefined ? [] : ['--no-experimental-require-module']),
      ...REQUIRE,
    ],
  };
  for (const [name, flags] of Object.entries(ways)) {
    it(`keeps an early answer, and lets the process end, with ${name}`, async () => {
      const app = run(EARLY_ANSWER, flags);
      expect(await upload(app)).to.deep.equal({ sent: true, answered: true, exit: 0 });
      expect(app.stderr).to.equal('');
    });
  }

  it("leaves lastword's own listeners alone", async () => {
    const app = run(`(async () => {
      const acceptor = await (await import(${entry('.')})).listen({ port: 0, handler: () => 'hello' });
      const viewer = await (await import(${entry('inspect')})).startInspector();
      await require('node:stream/consumers').text(net.connect(acceptor.address().port, '127.0.0.1'));
      await (await fetch(viewer.url)).text();
      console.log(accepted);
      await Promise.all([acceptor.close(), viewer.close()]);
    })()`);
    expect([await app.exited, app.stdout, app.stderr]).to.deep.equal([0, '1\n', '']);
  });

  it('warns once of what it cannot adopt, and that serves on', async () => {
    const app = run(`for (const name of ['first', 'second']) {
      const server = net.createServer((socket) => socket.end(name));
      // Nothing can take its place.
      Object.defineProperty(server, '_listen2', { value: server._listen2 });
      server.listen(0, '127.0.0.1', () => net.connect(server.address().port, '127.0.0.1').on('data', (text) => {
        console.log(String(text), accepted);
        server.close();
      }));
    }`);
    expect(await app.exited).to.equal(0);
    expect(app.stdout.split('\n').sort()).to.deep.equal(['', 'first 0', 'second 0']);
    expect(app.stderr.match(/cannot be adopted/g)).to.have.length(1);
  });

  it("leaves a listener's throw to the process, and an unref'ed server to end it", async () => {
    const app = run(`process.on('uncaughtException', ({ message }) => console.log(message, accepted));
      const server = net.createServer((socket) => {
        socket.end().unref();
        throw new Error('thrown');
      }).unref().listen(0, '127.0.0.1', () => net.connect(server.address().port, '127.0.0.1').resume());`);
    expect([await app.exited, app.stdout]).to.deep.equal([0, 'thrown 1\n']);
  });

  it('adopts in the workers of node:cluster', async () => {
    const app = run(`const cluster = require('node:cluster');
      if (cluster.isPrimary) {
        cluster.fork().on('listening', ({ port }) => net.connect(port, '127.0.0.1').on('data', (text) => {
          console.log(String(text));
          cluster.disconnect();
        }));
      } else net.createServer((socket) => socket.end(String(accepted))).listen(0, '127.0.0.1');`);
    expect([await app.exited, app.stdout, app.stderr]).to.deep.equal([0, '1\n', '']);
  });

  it('opens the viewer on LASTWORD_INSPECT, which keeps no process alive', async () => {
    const app = run(EARLY_ANSWER, REQUIRE, { LASTWORD_INSPECT: '1' });
    await until(() => /http:\S+\n/.test(app.stderr));
    const [url] = /http:\S+/.exec(app.stderr);
    await until(async () => (await (await fetch(`${url}view`)).text()).includes('listening.accepting'));
    expect(await upload(app)).to.deep.equal({ sent: true, answered: true, exit: 0 });
  });

  it('names a wrong LASTWORD_INSPECT, and serves all the same', async () => {
    const app = run(EARLY_ANSWER, REQUIRE, { LASTWORD_INSPECT: 'please' });
    expect(await upload(app)).to.include({ answered: true });
    expect(app.stderr).to.include('Use a port');
  });
});
