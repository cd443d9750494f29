import { once } from 'node:events';
import http from 'node:http';
import { text as readBody } from 'node:stream/consumers';
import { expect } from 'chai';
import { WebSocket, WebSocketServer } from 'ws';
import { startExample } from '../../support/example.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { deferred, reaches, until } from '../../support/waiting.ts';
import { GET, host } from './hosting.ts';

const ok = (_, response) => response.end('ok');
const connectionHeaders = ({ text }) => [...text.matchAll(/^Connection: (.*)\r/gm)].map(([, value]) => value);

async function withClient(app, input) {
  const clock = new ManualClock();
  const server = await host(app, { clock });
  const client = await server.dial();
  await client.write(input);
  const connection = await server.connection();
  await until(() => server.acceptor.stats.bytesRead === input.length);
  return { clock, server, client, connection };
}

describe('draining HTTP', () => {
  for (const [name, input] of [
    ['idle', GET],
    ['silent', ''],
  ]) {
    it(`closes a client that is ${name} after a short grace, and is done in 1.5 s though it never closes`, async () => {
      const { clock, server, client, connection } = await withClient(ok, input);
      await until(() => input === '' || client.length > 0);
      const closing = server.acceptor.close();
      clock.advance(499);
      expect(connection.state).to.equal('active.open');
      clock.advance(1);
      expect(await client.ended).to.equal('fin');
      await reaches(connection, 'draining.lingering');
      clock.advance(1000);
      expect(await closing).to.deep.equal({ finished: 1, cut: 0 });
      expect(clock.timers.size).to.equal(0);
    });
  }

  it('answers a keep-alive request that comes just as the drain starts, once, with Connection: close', async () => {
    const { server, client } = await withClient(ok, GET);
    await client.receives('ok');
    client.write(GET);
    const closing = server.acceptor.close();
    expect(connectionHeaders(await client.finish())).to.deep.equal(['keep-alive', 'close']);
    expect(await closing).to.deep.equal({ finished: 1, cut: 0 });
  });

  it('lets requests in flight finish, the last with Connection: close', async () => {
    const gate = deferred();
    const { clock, server, client } = await withClient(
      (_, response) => gate.promise.then(() => response.end('ok')),
      GET + GET,
    );
    void server.acceptor.close();
    clock.advance(5000);
    gate.resolve();
    expect(connectionHeaders(await client.finish())).to.deep.equal(['keep-alive', 'close']);
  });

  it('waits for a request whose headers are half there', async () => {
    const { clock, server, client } = await withClient(ok, GET.slice(0, 9));
    void server.acceptor.close();
    clock.advance(5000);
    client.write(GET.slice(9));
    expect(connectionHeaders(await client.finish())).to.deep.equal(['close']);
  });

  it('waits for the rest of an upload that was answered early', async () => {
    let body;
    const { clock, server, client } = await withClient((request, response) => {
      body = readBody(request);
      response.writeHead(202).end();
    }, 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nha');
    await client.receives('202');
    void server.acceptor.close();
    clock.advance(5000);
    client.write('lf');
    expect(await body).to.equal('half');
  });

  it('does not wait for the rest of an upload that nobody reads', async () => {
    const { clock, server, client } = await withClient(
      (request, response) => request.once('data', () => (request.pause(), response.writeHead(413).end())),
      'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nha',
    );
    await client.receives('413');
    void server.acceptor.close();
    clock.advance(1000);
    expect(await client.ended).to.equal('fin');
  });

  it('takes a connection for idle after a stray empty line', async () => {
    const { clock, server, client } = await withClient(ok, GET);
    await client.receives('ok');
    client.write('\r\n');
    await until(() => server.acceptor.stats.bytesRead === GET.length + 2);
    void server.acceptor.close();
    clock.advance(500);
    expect(await client.ended).to.equal('fin');
  });

  it('lingers in full after a long reply, which may still be on its way', async () => {
    const { clock, server, client, connection } = await withClient(
      (_, response) => response.end('a'.repeat(100_000)),
      GET,
    );
    await until(() => client.length > 100_000);
    void server.acceptor.close();
    clock.advance(500);
    await reaches(connection, 'draining.lingering');
    clock.advance(4999);
    expect(connection.state).to.equal('draining.lingering');
  });

  it('closes after a streamed reply that had already promised keep-alive', async () => {
    const gate = deferred();
    const { clock, server, client, connection } = await withClient(
      (_, response) => (response.write('a'), gate.promise.then(() => response.end('z'))),
      GET,
    );
    void server.acceptor.close();
    clock.advance(5000);
    gate.resolve();
    await client.receives('z\r\n0\r\n\r\n');
    clock.advance(1000);
    expect((await client.finish()).ending).to.equal('fin');
    expect(await connection.closed).to.include({ ending: 'clean' });
  });

  it('loses no request of clients that poll', async () => {
    let served = 0;
    const server = await host((_, response) => response.end(String(++served)));
    const poll = async () => {
      for (let answers = 1; ; answers++) {
        const response = await fetch(server.url);
        await response.text();
        if (response.headers.get('connection') === 'close') return answers;
      }
    };
    const polling = poll();
    await until(() => served > 20);
    // fetch may keep a second connection, which closes after the grace.
    expect(await server.acceptor.close()).to.include({ cut: 0 });
    expect(await polling).to.equal(served);
  });

  it('gives a WebSocket until the timeout, then cuts it and counts it', async () => {
    const clock = new ManualClock();
    const server = await host(http.createServer(), { clock });
    const sockets = new WebSocketServer({ server: server.httpServer });
    const client = new WebSocket(server.url).on('error', () => undefined);
    await once(client, 'open');
    const closing = server.acceptor.close();
    clock.advance(9999);
    for (const peer of sockets.clients) peer.send('still here');
    expect(String((await once(client, 'message'))[0])).to.equal('still here');
    clock.advance(1);
    expect(await closing).to.deep.equal({ finished: 0, cut: 1 });
    await until(() => sockets.clients.size === 0);
  });

  it('is what the example does on SIGTERM, which then exits by itself', async () => {
    const example = await startExample('http-express.ts');
    const client = await example.dial();
    client.write(GET);
    await client.receives('hello, 127.0.0.1');
    example.run.child.kill('SIGTERM');
    expect((await client.finish()).ending).to.equal('fin');
    await example.exits();
  });
});
