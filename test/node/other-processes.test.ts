import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launchNode, root } from '../support/process.ts';

const entry = (path) => JSON.stringify(pathToFileURL(join(root, 'dist/src', path, 'index.js')).href);

/** Runs a program whose `child` echoes, and was forked before the first server. Dials the port that it prints. */
async function run(program) {
  const file = join(scratchFolder(), 'app.mjs');
  const prelude = `import { fork } from 'node:child_process';
    import http from 'node:http';
    import net from 'node:net';
    import { listen } from ${entry('.')};
    import { hostHttp } from ${entry('node/http')};
    import { acceptorOf, adopt, toSocket } from ${entry('node')};
    const child = fork(${JSON.stringify(join(root, 'test/node/fixtures/echo-child.cjs'))});`;
  writeFileSync(file, `${prelude}\n${program}`);
  const app = launchNode(file, []);
  const [port] = await app.prints(/\d+(?=\n)/);
  return { app, client: await dial({ address: '127.0.0.1', port: Number(port) }) };
}

describe('a child that was forked before the first server', () => {
  for (const [name, prepare] of Object.entries({ 'as it is': '', unreferenced: 'child.unref();' })) {
    it(`keeps a lent socket that its parent destroys, ${name}`, async () => {
      const { app, client } = await run(`${prepare}
        const server = adopt(net.createServer({ pauseOnConnect: true }, (socket) => {
          child.send('socket', socket, { keepOpen: true }, () => socket.destroy());
        })).listen(0, '127.0.0.1', () => console.log(server.address().port));
        acceptorOf(server).events$.subscribe(({ type }) => type === 'connection.closed' && console.log('gone'));`);
      await app.prints(/gone/);
      client.end('hello');
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'hello' });
    });
  }

  const handlers = {
    toSocket: '(connection) => give(toSocket(connection))',
    hostHttp: "hostHttp(http.createServer().on('connection', give))",
  };
  for (const [name, handler] of Object.entries(handlers)) {
    it(`is not sent a socket of ${name}, which stays usable`, async () => {
      const { client } = await run(`
        function give(socket) {
          try { child.send('socket', socket); } catch ({ code }) { socket.end(code); }
        }
        console.log((await listen({ port: 0, handler: ${handler} })).address().port);`);
      await client.ended;
      expect(client.text).to.equal('ERR_INVALID_HANDLE_TYPE');
    });
  }
});
