import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text as readBody } from 'node:stream/consumers';
import { expect } from 'chai';
import express from 'express';
import Fastify from 'fastify';
import { OptionError } from 'lastword';
import { hostHttp, serviceUnavailable } from 'lastword/http';
import { WebSocket, WebSocketServer } from 'ws';
import { floodUntilStalled, liveMemory, MiB, pattern } from '../../support/bytes.ts';
import { certificate, identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start, transports } from '../../support/server.ts';
import { deferred, until } from '../../support/waiting.ts';
import { earlyAnswers, GET, host } from './hosting.ts';

const CLOSING_GET = GET.replace('\r\n\r\n', '\r\nConnection: close\r\n\r\n');
const post = (length) => `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n`;

describe('hostHttp with other people’s applications', () => {
  it('serves Express, which sees TLS and the client', async () => {
    const app = express().get('/', ({ ip, protocol, secure }, response) =>
      response.json({ ip, protocol, secure }),
    );
    const { url } = await host(app, { tls: identity() });
    const [response] = await once(
      https.get(url.replace('http', 'https'), { ca: certificate().cert, agent: false }),
      'response',
    );
    expect(JSON.parse(await readBody(response))).to.deep.equal({
      ip: '127.0.0.1',
      protocol: 'https',
      secure: true,
    });
  });

  it('serves Fastify, with its own 413', async () => {
    const app = Fastify({ bodyLimit: 1024 }).post('/', ({ body, ip }) => ({ body, ip }));
    await app.ready();
    afterTest(() => app.close());
    const { url } = await host(app.server);
    const send = (body) => fetch(url, { method: 'POST', body });
    expect(await (await send('hi')).json()).to.deep.equal({ body: 'hi', ip: '127.0.0.1' });
    expect((await send('x'.repeat(8 * MiB))).status).to.equal(413);
  });

  it('serves ws, from the upgrade to a clean close', async () => {
    const server = await host(http.createServer());
    new WebSocketServer({ server: server.httpServer }).on('connection', (peer) =>
      peer.on('message', (data) => peer.send(data)),
    );
    const client = new WebSocket(server.url);
    await once(client, 'open');
    client.send(pattern(4 * MiB));
    expect((await once(client, 'message'))[0].equals(pattern(4 * MiB))).to.equal(true);
    client.close(1000);
    expect((await once(client, 'close'))[0]).to.equal(1000);
    expect(await server.outcome()).to.include({ ending: 'clean' });
  });
});

for (const transport of transports) {
  describe(`hostHttp on ${transport.name}`, () => {
    const full = { admit: () => false, refusal: serviceUnavailable({ retryAfterSeconds: 7 }) };
    for (const [words, app, options] of [
      [401, earlyAnswers[401]],
      [413, earlyAnswers[413]],
      ['503 Service Unavailable\r\nRetry-After: 7', undefined, full],
    ]) {
      it(`gets an early ${String(words).slice(0, 3)} to a client that writes 8 MiB before it reads`, async () => {
        const client = await (await host(app, options, transport)).dial({ paused: true });
        client.write(post(8 * MiB));
        expect(await client.write(pattern(8 * MiB))).to.equal(true);
        client.socket.resume();
        expect(await client.ended).to.equal('fin');
        expect(client.text).to.include(`HTTP/1.1 ${words}`);
      });
    }

    it('answers a client that sends its request and FIN together', async () => {
      const echo = async (request, response) => response.end(await readBody(request));
      const client = await (await host(echo, {}, transport)).dial();
      client.end(`${post(2)}ok`);
      expect((await client.finish()).text).to.match(/ok$/);
    });
  });
}

describe('hostHttp', () => {
  it('keeps a connection alive, and answers pipelined requests in order', async () => {
    let count = 0;
    const server = await host((_, response) => {
      const number = ++count;
      setTimeout(() => response.end(`<${number}é>`), 10 - 3 * number);
    });
    const client = await server.dial();
    client.write(GET + GET + CLOSING_GET);
    expect((await client.finish()).text.match(/<.*?>/g)).to.deep.equal(['<1é>', '<2é>', '<3é>']);
  });

  it('shows the real client behind a proxy on req.socket', async () => {
    const seen = deferred();
    const server = await host(({ socket }) => seen.resolve(socket), {
      proxyProtocol: { trust: ['127.0.0.1'] },
    });
    (await server.dial()).write(`PROXY TCP6 2001:db8::1 2001:db8::2 1234 443\r\n${GET}`);
    const socket = await seen.promise;
    expect(socket).to.include({
      remoteAddress: '2001:db8::1',
      remotePort: 1234,
      remoteFamily: 'IPv6',
      localPort: 443,
      readyState: 'open',
      encrypted: undefined,
    });
    expect(socket.address()).to.deep.equal({ address: '2001:db8::2', port: 443, family: 'IPv6' });
  });

  it('passes backpressure both ways', async () => {
    const server = await host((request, response) =>
      request.pipe(response.writeHead(200, { 'content-length': 2 ** 40 })),
    );
    const client = await server.dial({ paused: true });
    client.write(post(2 ** 40));
    const sent = await floodUntilStalled(client, pattern(251 * 4096), 512 * MiB);
    expect(sent).to.be.below(128 * MiB);
    client.socket.resume();
    await until(
      () => client.length >= sent && client.length - client.chunks[0].indexOf('\r\n\r\n') - 4 === sent,
    );
    expect(client.bytes.subarray(-sent).equals(pattern(sent))).to.equal(true);
  });

  it('lets an application reuse a large buffer once called back', async () => {
    const server = await host(async (_, response) => {
      const buffer = Buffer.alloc(3 * MiB);
      for (const letter of 'abc')
        await new Promise((resolve) => response.write(buffer.fill(letter), resolve));
      buffer.fill('!');
      response.end();
    });
    const expected = [...'abc'].map((letter) => letter.repeat(3 * MiB)).join('');
    expect((await (await fetch(server.url)).text()) === expected).to.equal(true);
  });

  it('does not copy a large body for each client', async () => {
    const body = pattern(80 * MiB);
    const server = await host((_, response) => response.end(body));
    const before = await liveMemory();
    for (let count = 0; count < 3; count++) (await server.dial({ paused: true })).write(GET);
    await until(
      () => server.acceptor.dump().connections.filter(({ bytesQueued }) => bytesQueued).length === 3,
    );
    expect((await liveMemory()) - before).to.be.below(16 * MiB);
  });

  it('lets an application reuse its buffer once called back', async () => {
    const server = await host(async (_, response) => {
      const buffer = Buffer.alloc(1);
      for (const letter of 'abc')
        await new Promise((resolve) => response.write(buffer.fill(letter), resolve));
      response.end();
    });
    expect(await (await fetch(server.url)).text()).to.equal('abc');
  });

  it('resets when the application gives up in the middle of a reply', async () => {
    const server = await host((_, response) => response.write('half', () => response.destroy()));
    const client = await server.dial();
    client.write('GET / HTTP/1.0\r\n\r\n');
    expect(await client.ended).to.equal('reset');
  });

  it('cuts a whole reply that has stalled, when the application says so', async () => {
    const server = await host((_, response) => response.end(pattern(24 * MiB)));
    (await server.dial({ paused: true })).write(GET);
    await until(() => server.acceptor.stats.bytesWritten > 0);
    server.httpServer.closeAllConnections();
    expect(await server.outcome()).to.include({ cause: 'abort' });
  });

  for (const [name, [first, second]] of Object.entries({
    'is queued behind Connection: close': [{ connection: 'close' }, (response) => response.write('b')],
    'is given up before it wrote': [{}, (response) => response.writeHead(200).req.socket.destroy()],
  })) {
    it(`gets a reply through when the next one ${name}`, async () => {
      const body = 'a'.repeat(MiB);
      let count = 0;
      const server = await host((_, response) => {
        if (count++ === 0) response.writeHead(200, { ...first, 'content-length': MiB }).end(body);
        else second(response);
      });
      const client = await server.dial();
      client.write(GET + GET);
      const { ending, text } = await client.finish();
      expect([ending, text.endsWith(body)]).to.deep.equal(['fin', true]);
    });
  }

  it('does not give a client that waited the async context of the one who left', async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const gate = deferred();
    const app = (_, response) => {
      seen.push(storage.getStore());
      storage.run('a user', () => gate.promise.then(() => response.end()));
    };
    afterTest(() => storage.disable());
    const server = await host(app, { maxConnections: 1, queue: { max: 2 } });
    const clients = await Promise.all([1, 2, 3].map(() => server.dial()));
    for (const client of clients) client.write(CLOSING_GET);
    await until(() => server.acceptor.stats.accepted === 3);
    gate.resolve();
    await Promise.all(clients.map((client) => client.finish()));
    expect(seen).to.deep.equal([undefined, undefined, undefined]);
  });

  it('refuses a HEAD with no body', async () => {
    const server = await host(undefined, { admit: () => false, refusal: serviceUnavailable() });
    const client = await server.dial();
    client.write(GET.replace('GET', 'HEAD'));
    expect((await client.finish()).text).to.match(/Content-Length: 0\r\n.*\r\n\r\n$/);
  });

  it("tells the application of a client's reset", async () => {
    const begun = deferred();
    const server = await host((request) => begun.resolve({ body: readBody(request) }));
    const client = await server.dial();
    client.write(`${post(9)}half`);
    const { body } = await begun.promise;
    client.reset();
    expect(await body.catch((error) => error.code)).to.equal('ECONNRESET');
  });

  it('closes that connection alone, with one report, when the application throws', async () => {
    const server = await host((request, response) =>
      response.end(JSON.parse(request.url === '/' ? '{' : '"fine"')),
    );
    const client = await server.dial();
    client.write(GET);
    await client.finish();
    expect(server.takeFaults().map(({ error }) => error.name)).to.deep.equal(['SyntaxError']);
    expect(await (await fetch(`${server.url}other`)).text()).to.equal('fine');
  });

  const impatient = { headersTimeout: 40, requestTimeout: 80, connectionsCheckingInterval: 10 };
  for (const [name, input, status] of [
    ['a bad request', `\0${'x'.repeat(4 * MiB)}`, 400],
    ['huge headers', `GET / HTTP/1.1\r\nA: ${'x'.repeat(4 * MiB)}`, 431],
    ['headersTimeout', 'GET / HT', 408],
    ['requestTimeout', `${post(9)}half`, 408],
  ]) {
    it(`gets Node's own answer to ${name} through`, async () => {
      const server = await host(http.createServer(status === 408 ? impatient : {}, () => undefined));
      const client = await server.dial({ paused: true });
      await client.write(input);
      client.socket.resume();
      const { ending, text } = await client.finish();
      expect([ending, text.slice(0, 12)]).to.deep.equal(['fin', `HTTP/1.1 ${status}`]);
    });
  }

  it('closes at keepAliveTimeout, counted from the last request', async () => {
    const clock = new ManualClock();
    let finished = 0;
    const server = await host((_, response) => response.end('ok').on('close', () => finished++), { clock });
    const client = await server.dial();
    for (const count of [1, 2]) {
      client.write(GET);
      await until(() => finished === count);
      clock.advance(4900);
      expect((await server.connection()).state).to.equal('active.open');
    }
    clock.advance(1200);
    expect((await client.finish()).ending).to.equal('fin');
    await server.outcome();
    expect(clock.timers.size).to.equal(0);
  });

  it('gives the server listening and close, on each opening', async () => {
    const log = [];
    const app = http.createServer((_, response) => response.end('ok'));
    for (const event of ['listening', 'close']) app.on(event, () => log.push(event));
    const { acceptor } = await host(app);
    await acceptor.close();
    await until(() => log.length === 2);
    await acceptor.open();
    expect(await (await fetch(`http://127.0.0.1:${acceptor.address().port}`)).text()).to.equal('ok');
    expect(log).to.deep.equal(['listening', 'close', 'listening']);
  });

  it('can be called by another handler', async () => {
    const inner = hostHttp(http.createServer((_, response) => response.end('inner')));
    const client = await (await start({ handler: (connection) => inner(connection) })).dial();
    client.write(CLOSING_GET);
    expect((await client.finish()).text).to.match(/inner$/);
  });

  it('says what it takes', () => {
    for (const wrong of [express(), https.createServer()])
      expect(() => hostHttp(wrong)).to.throw(OptionError, 'http.createServer');
    expect(() => serviceUnavailable({ retryAfterSeconds: '1\r\nX: y' })).to.throw(
      OptionError,
      'retryAfterSeconds',
    );
  });
});
