import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import tls from 'node:tls';
import { Worker } from 'node:worker_threads';
import { expect } from 'chai';
import { connect, inThreads, lines, respond } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { direct } from 'lastword/direct';
import { hostHttp } from 'lastword/http';
import { toSocket } from 'lastword/node';
import { descriptorBudgetOf } from '#src/transport/descriptor-budget.js';
import { nodeNetwork } from '#src/transport/node-network.js';
import { DirectTransport } from '#src/transport/direct/direct-transport.js';
import { KiB, MiB, pattern } from '../../support/bytes.ts';
import { certificate, identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { Client, dial } from '../../support/client.ts';
import { whileFrozen } from '../../support/frozen.ts';
import { nextProbeIn } from '../../support/keep-alive.ts';
import { launchNode } from '../../support/process.ts';
import { onDirect, start, tcp, unix } from '../../support/server.ts';
import { deferred, rejection, until } from '../../support/waiting.ts';
import { command, commands } from '../../workers/threads/commands.ts';

const echo = (connection) => connection.data$;

async function ask(server, words) {
  const client = await server.dial();
  client.end(words);
  return (await client.finish()).text;
}

/** A listener's first client comes by way of a `net.Socket`. This server has had that one. */
async function startWarm(options, transport = tcp) {
  const server = await start(options, onDirect(transport));
  const { address, port } = server.acceptor.address();
  const first = net.connect(port === 0 ? { path: address } : { port, host: options.host ?? address });
  first.on('error', () => undefined);
  (await server.connection()).abort();
  first.destroy();
  await server.outcome();
  server.events.length = 0;
  return server;
}

/** Whether the kernel has a keep-alive timer for this end of a connection. `undefined` if its table skipped the row. */
function hasKeepAlive(connection) {
  const seconds = nextProbeIn(connection);
  return seconds === undefined ? undefined : seconds > 0;
}

describe('a listener on direct()', () => {
  it('makes a net.Socket for its first client alone', async () => {
    const server = await startWarm({ handler: echo });
    const client = await server.dial();
    await server.connection();
    const { port } = server.acceptor.address();
    const sockets = process._getActiveHandles().filter((it) => it instanceof net.Socket);
    expect(sockets).to.include(client.socket);
    expect(sockets.filter(({ localPort }) => localPort === port)).to.deep.equal([]);
  });

  for (const [host, dialled] of [
    ['0.0.0.0', '127.0.0.1'],
    ['::1', '::1'],
    ['::', '127.0.0.1'],
  ]) {
    it(`gives the addresses that the default network gives, on ${host}`, async function () {
      const seen = [];
      for (const transport of [tcp, onDirect(tcp)]) {
        const server = await start({ host, handler: echo }, transport).catch((error) => {
          if (['EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(error.code)) this.skip();
          throw error;
        });
        const { port } = server.acceptor.address();
        for (const index of [0, 1]) {
          const client = await dial({ address: dialled, port });
          const { remote, local } = await server.connection(index);
          expect([remote.port, local.port]).to.deep.equal([client.socket.localPort, port]);
          seen.push({ remote: { ...remote, port: 0 }, local: { ...local, port: 0 } });
        }
      }
      expect(seen).to.deep.equal(Array(4).fill(seen[0]));
    });
  }

  it('has keep-alive on for those in the backlog at its first accept, and for those who inherit it', async () => {
    const server = await start({ handler: echo, backlog: 4 }, onDirect(tcp));
    await Promise.all([server.dial(), server.dial(), server.dial()]);
    for (let count = 0; count < 6; count++) await server.dial();
    for (let index = 0; index < 9; index++) {
      const connection = await server.connection(index);
      await until(() => hasKeepAlive(connection));
    }
  });

  it('shares its descriptors with the default network', () => {
    expect(descriptorBudgetOf(direct())).to.equal(descriptorBudgetOf(nodeNetwork));
  });

  it('serves in a worker process whose init returns it', async () => {
    const service = await listenInProcesses(new URL('fixtures/service.js', import.meta.url), {
      port: 0,
      size: 1,
    });
    afterTest(() => service.close({ timeout: 0 }));
    expect(await ask({ dial: () => dial(service.address()) }, 'a')).to.equal('DirectTransport a');
  });

  it('lets the options of TLS turn keep-alive off again', async () => {
    const server = await start({ handler: echo, tls: { ...identity(), keepAlive: false } }, onDirect(tcp));
    await server.dial({ tls: { ca: certificate().cert } });
    const connection = await server.connection();
    await until(() => hasKeepAlive(connection) === false);
  });

  it('runs no handler for a peer that reset before it was accepted', async () => {
    let handled = 0;
    const server = await startWarm({ handler: () => void handled++ });
    handled = 0;
    whileFrozen(server.acceptor.address(), '(await client()).resetAndDestroy();');
    expect(await server.outcome()).to.include({ cause: 'reset', ending: 'reset' });
    expect(handled).to.equal(0);
  });

  for (const transport of [tcp, unix]) {
    it(`takes its backlog when it closes, on ${transport.name}`, async () => {
      const server = await startWarm({ handler: echo }, transport);
      whileFrozen(server.acceptor.address(), 'for (let i = 0; i < 30; i++) await client(); process.exit();');
      await server.acceptor.close();
      expect(server.acceptor.stats.accepted).to.equal(31);
    });
  }

  it('frees the place of a queued client that sends its request and resets', async () => {
    const server = await startWarm({ handler: echo, maxConnections: 1, queue: { max: 1 } });
    await server.dial();
    const queued = await server.dial();
    await server.connection(1);
    await queued.write('request');
    queued.reset();
    expect(await server.outcome()).to.include({ ending: 'reset' });
  });

  it('keeps for a queued client what it sent, and its FIN', async () => {
    const server = await startWarm({ handler: echo, maxConnections: 1, queue: { max: 1 } });
    const first = await server.dial();
    const queued = await server.dial();
    await queued.write('one ');
    await new Promise((resolve) => queued.socket.end('two', resolve));
    first.end();
    expect(await queued.finish()).to.deep.equal({ ending: 'fin', text: 'one two' });
  });

  for (const [where, fixture] of [
    ['on an inherited descriptor', 'inherited'],
    ['in a worker of node:cluster', 'cluster'],
    ['in a child that is sent its sockets', 'sent'],
  ]) {
    it(`serves ${where}`, async () => {
      const run = launchNode('test/transport/direct/fixtures/other-process.js', [fixture]);
      const port = Number((await run.prints(/port (\d+)/))[1]);
      const server = { dial: () => dial({ address: '127.0.0.1', port }) };
      for (const word of ['a', 'b', 'c']) expect(await ask(server, word)).to.equal(`DirectTransport ${word}`);
      run.child.stdin.end();
      expect(await run.exited, run.stderr).to.equal(0);
    });
  }
});

describe('a connection on direct()', () => {
  const trusting = () => ({ ca: certificate().cert });

  it('reports a reset with the error that the default network reports', async () => {
    const errors = [];
    for (const transport of [tcp, onDirect(tcp)]) {
      const server = await start({ handler: echo }, transport);
      const client = await server.dial();
      client.write('ping');
      await client.receives('ping');
      client.reset();
      const { error } = await server.outcome();
      errors.push({ ...error, message: error.message });
    }
    expect(errors[1]).to.deep.equal(errors[0]).and.to.include({ code: 'ECONNRESET' });
  });

  it('learns at once of the reset that its greeting provoked, behind a whole input', async () => {
    const input = deferred();
    const handler = (connection) => {
      connection.write('hello');
      input.resolve(text(connection));
    };
    const server = await start({ handler }, onDirect(tcp));
    whileFrozen(server.acceptor.address(), `(await client()).end('all', () => process.exit());`);
    expect(await input.promise).to.equal('all');
    expect(await server.outcome()).to.include({ ending: 'reset' });
  });

  it('takes socket options from toSocket, and tells it about TLS', async () => {
    const sockets = [];
    const handler = (connection) => void sockets.push(toSocket(connection).on('error', () => undefined));
    const plain = await start({ handler }, onDirect(tcp));
    await plain.dial();
    await until(() => sockets.length === 1);
    for (const enable of [true, false, true]) {
      sockets[0].setKeepAlive(enable, 30_000);
      const connection = await plain.connection();
      await until(() => hasKeepAlive(connection) === enable);
    }
    const holding = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length;
    const before = holding();
    sockets[0].unref();
    expect(holding()).to.equal(before - 1);
    sockets[0].ref();
    expect(holding()).to.equal(before);

    const secure = await start({ handler, tls: identity() }, onDirect(tcp));
    const client = await secure.dial({ tls: trusting() });
    await until(() => sockets.length === 2);
    expect(sockets[1].getCipher()).to.deep.equal(client.socket.getCipher());
  });

  it('gives an upgrade of node:http all that came with it, in one read or in several', async () => {
    const app = http.createServer();
    const input = deferred();
    app.on('upgrade', (_, socket, head) => {
      socket.unshift(head);
      input.resolve(buffer(socket));
    });
    const server = await start({ handler: hostHttp(app) }, onDirect(tcp));
    const client = await server.dial();
    const request = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: bytes\r\n\r\n';
    client.end(Buffer.concat([Buffer.from(request), pattern(90 * KiB)]));
    expect((await input.promise).equals(pattern(90 * KiB))).to.equal(true);
  });

  it('gives chunks that later reads leave alone', async () => {
    const chunks = [];
    const handler = (connection) => void connection.data$.subscribe((chunk) => chunks.push(chunk));
    const client = await (await start({ handler }, onDirect(tcp))).dial();
    const parts = [pattern(10), pattern(5000).reverse(), pattern(MiB)];
    for (const [index, part] of parts.entries()) {
      client.write(part);
      await until(() => Buffer.concat(chunks).equals(Buffer.concat(parts.slice(0, index + 1))));
    }
  });

  it('takes STARTTLS at both ends, and checks the name that was dialled', async () => {
    const handler = respond(lines(), (line, connection) => {
      if (line !== 'STARTTLS') return `${connection.tls.servername} ${line}`;
      connection.write('go ahead\n');
      void connection.startTls(identity());
    });
    const server = await startWarm({ handler });
    const connection = await connect({
      port: server.acceptor.address().port,
      host: 'localhost',
      network: direct(),
    });
    connection.write('STARTTLS\n');
    for await (const line of connection.messages(lines())) if (line === 'go ahead') break;
    expect(await connection.startTls(trusting())).to.equal(true);
    connection.end('secret\n');
    expect(await text(connection)).to.equal('localhost secret\n');
  });

  it('gives TLS a greeting that came while it was still writing', async () => {
    const reply = pattern(16 * MiB);
    const upgraded = deferred();
    const handler = (connection) => {
      connection.write(reply);
      upgraded.resolve(connection.startTls(identity()));
      return 'secure';
    };
    const server = await start({ handler }, onDirect(tcp));
    const plain = net.connect(server.acceptor.address().port, '127.0.0.1').pause();
    afterTest(() => plain.destroy());
    await server.connection();
    // The client's TLS sees only what follows the plain reply, and speaks before that is read.
    let skipped = 0;

    const wire = new Duplex({
      read: () => undefined,
      write: (chunk, _, done) => plain.write(chunk, () => (done(), plain.resume())),
    });
    plain.on('data', (chunk) => {
      const skip = Math.min(reply.length - skipped, chunk.length);
      skipped += skip;
      wire.push(chunk.subarray(skip));
    });
    const client = new Client(tls.connect({ socket: wire, servername: 'localhost', ...trusting() }));
    await client.receives('secure');
    expect(await upgraded.promise).to.equal(true);
  });

  it('reads a PROXY header, and TLS behind it', async () => {
    const handler = ({ remote }) => `${remote.address}:${remote.port}`;
    const server = await startWarm({ handler, proxyProtocol: { trust: ['127.0.0.1'] }, tls: identity() });
    const plain = net.connect({ port: server.acceptor.address().port, host: '127.0.0.1' });
    afterTest(() => plain.destroy());
    await new Promise((resolve) => plain.write('PROXY TCP4 192.0.2.1 192.0.2.2 1234 443\r\n', resolve));
    const secure = tls.connect({ socket: plain, servername: 'localhost', ...trusting() });
    expect(await text(secure)).to.equal('192.0.2.1:1234');
  });

  it("dials, and fails to, with the system's own errors", async () => {
    const server = await start({ handler: echo }, unix);
    const { address: path } = server.acceptor.address();
    const transport = direct().connect({ path, noDelay: true, keepAlive: false });
    expect(transport).to.be.instanceOf(DirectTransport);
    transport.close();
    await server.acceptor.close();
    const errors = [];
    for (const network of [undefined, direct()])
      errors.push({ ...(await rejection(connect({ path, network }))) });
    expect(errors[1]).to.deep.equal(errors[0]).and.to.include({ code: 'ENOENT' });
  });

  it('has the AsyncLocalStorage stores that it has on the default network', async () => {
    const storage = new AsyncLocalStorage();
    afterTest(() => storage.disable());
    async function storesOn(transport) {
      const seen = [];
      const note = (where) => seen.push(`${where}: ${storage.getStore()}`);
      let served = 0;
      const handler = (connection) => {
        note('handler');
        return storage.run(`client ${served++}`, async () => {
          await buffer(connection);
          note('input');
          await connection.write(pattern(8 * MiB));
          note('write');
          connection.close();
        });
      };
      const server = await storage.run('listen', () => start({ handler }, transport));
      const { network } = transport.client();
      for (const index of [0, 1]) {
        await storage.run('dial', async () => {
          const connection = await connect({ port: server.acceptor.address().port, network });
          connection.end('request');
          await new Promise((complete) =>
            connection.data$.subscribe({ complete: () => complete(note('reply')) }),
          );
        });
        await server.outcome(index);
      }
      return seen.sort();
    }
    const expected = await storesOn(tcp);
    expect(expected).to.include.members(['handler: listen', 'write: client 1']);
    expect(await storesOn(onDirect(tcp))).to.deep.equal(expected);
  });

  it('is served by a thread', async () => {
    const server = await start({ handler: inThreads(commands, { size: 1 }) }, onDirect(tcp));
    const client = await command(server, 'echo');
    client.end(pattern(3 * MiB));
    expect(await client.ended).to.equal('fin');
    expect(client.bytes.equals(pattern(3 * MiB))).to.equal(true);
  });

  it('works inside a thread, which may end in the middle of a write', async () => {
    const worker = new Worker(new URL('fixtures/thread.js', import.meta.url), { execArgv: [] });
    afterTest(() => worker.terminate());
    const [address] = await once(worker, 'message');
    const clients = [await dial(address, { paused: true }), await dial(address, { paused: true })];
    for (const { socket } of clients) await until(() => socket.read(1));
    await worker.terminate();
    for (const client of clients) client.socket.resume();
    await Promise.all(clients.map(({ ended }) => ended));
    for (const { bytes } of clients) expect(bytes.equals(Buffer.alloc(bytes.length, 'x'))).to.equal(true);
  });
});
