import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect } from 'chai';
import { acceptorOf, adopt } from 'lastword/node';
import { identity } from '../../support/certificates.ts';
import { afterTest, scratchFolder } from '../../support/cleanup.ts';
import { root } from '../../support/process.ts';
import { deferred, until } from '../../support/waiting.ts';
import { earlyAnswers, GET } from '../http/hosting.ts';
import { adopted, kinds, trusting } from './adopting.ts';

const SIZE = 8 << 20;
const POST = `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${SIZE}\r\n\r\n`;
const sayNo = (socket) => socket.write('no', () => socket.destroy());
const ok = (_, response) => response.end('ok');
const webServers = {
  http: (listener) => http.createServer(listener),
  https: (listener) => https.createServer(identity(), listener),
  'http2 with HTTP/1': (listener) => http2.createSecureServer({ ...identity(), allowHTTP1: true }, listener),
};

for (const [kind, options] of Object.entries(kinds)) {
  describe(`closing an adopted server's ${kind} socket`, () => {
    const early = {
      net: () => [net.createServer(sayNo)],
      'net on a path': () => [net.createServer(sayNo), [join(scratchFolder(), 'socket')]],
      tls: () => [tls.createServer(identity(), sayNo)],
      'http, 401': () => [http.createServer(earlyAnswers[401])],
      'http, 413': () => [http.createServer(earlyAnswers[413])],
      'https, 401': () => [https.createServer(identity(), earlyAnswers[401])],
    };
    for (const [name, make] of Object.entries(early)) {
      it(`gets an early answer to a client that is uploading: ${name}`, async () => {
        const [server, address] = make();
        const { dial, outcome } = await adopted(server, options, address);
        const client = await dial({ paused: true });
        client.write(POST);
        expect(await client.write(Buffer.alloc(SIZE))).to.equal(true);
        client.socket.resume();
        const { ending, text } = await client.finish();
        expect([ending, text.slice(-2) === 'no' || text.includes('\r\nno\r\n')]).to.deep.equal(['fin', true]);
        expect(await outcome()).to.include({ ending: 'clean' });
        expect((await outcome()).bytesDiscarded).to.be.above(0);
      });
    }

    it('counts the bytes, while it is open too', async () => {
      const { dial, outcome, acceptor } = await adopted(
        net.createServer((socket) => socket.pipe(socket)),
        options,
      );
      const client = await dial();
      client.write('12345');
      await client.receives('12345');
      expect(acceptor.stats).to.include({ bytesRead: 5, bytesWritten: 5 });
      client.end();
      expect(await outcome()).to.include({ cause: 'end', ending: 'clean', bytesRead: 5, bytesWritten: 5 });
    });

    it('tells a reset, by either side, from a close', async () => {
      const onSocket = (socket) =>
        socket.on('error', () => undefined).on('data', () => socket.resetAndDestroy());
      const { dial, outcome, server } = await adopted(net.createServer(onSocket), options);
      const first = await dial();
      first.write('a');
      expect([await first.ended, (await outcome(0)).ending]).to.deep.equal(['reset', 'aborted']);
      const [second] = await Promise.all([dial(), once(server, 'connection')]);
      second.reset();
      expect(await outcome(1)).to.include({ ending: 'reset' });
    });

    it('gives up on a client that never closes', async () => {
      const { dial, outcome } = await adopted(net.createServer(sayNo), {
        ...options,
        timeouts: { lingerIdle: 20 },
      });
      await dial();
      expect(await outcome()).to.include({ ending: 'linger-timeout' });
    });

    for (const [name, make] of Object.entries({ net: net.createServer, tls: tls.createServer })) {
      it(`counts a stuck write that the server gives up: ${name}`, async () => {
        const { dial, outcome } = await adopted(
          make(identity(), (socket) => {
            socket.write(Buffer.alloc(64 << 20));
            socket.setTimeout(20, () => socket.destroy());
          }),
          options,
        );
        await dial({ paused: true });
        expect((await outcome()).ending).to.equal('aborted');
        expect((await outcome()).bytesUnsent).to.be.above(0);
      });

      for (const size of [1, 64 << 20]) {
        it(`resets at a drain's deadline, behind ${size} bytes: ${name}`, async () => {
          const made = deferred();
          const { dial, acceptor, server, outcome } = await adopted(make(identity(), made.resolve), options);
          const client = await dial({ paused: true });
          const socket = (await made.promise).on('error', () => undefined);
          socket.write(Buffer.alloc(size));
          const closed = [socket, server].map((it) => new Promise((resolve) => it.on('close', resolve)));
          expect(await acceptor.close({ timeout: 20 })).to.deep.equal({ finished: 0, cut: 1 });
          await Promise.all(closed);
          client.socket.resume();
          expect(await client.ended).to.equal('reset');
          expect((await outcome()).bytesWritten).to.be.above(0);
        });
      }
    }
  });

  describe(`draining an adopted server with ${kind} sockets`, () => {
    for (const [name, make] of Object.entries(webServers)) {
      it(`says Connection: close, and closes those that stay idle: ${name}`, async () => {
        const slow = deferred();
        const { dial, acceptor, server } = await adopted(
          make(({ url }, response) => (url === '/slow' ? slow.resolve(response) : response.end('ok'))),
          options,
        );
        const [busy, late, idle] = [await dial(), await dial(), await dial()];
        for (const client of [late, idle]) client.write(GET);
        await Promise.all([late.receives('ok'), idle.receives('ok')]);
        busy.write(GET.replace('/', '/slow'));
        const response = await slow.promise;
        const over = Promise.all([acceptor.close({ timeout: 20_000 }), once(server, 'close')]);
        late.write(GET);
        response.end('slow');
        expect((await busy.finish()).text).to.match(/Connection: close.*slow$/s);
        expect((await late.finish()).text).to.match(/keep-alive.*ok.*Connection: close.*ok$/s);
        expect(await idle.ended).to.equal('fin');
        expect((await over)[0]).to.deep.equal({ finished: 3, cut: 0 });
        expect(server.listening).to.equal(false);
      });
    }

    for (const [name, make] of Object.entries(webServers).slice(0, 2)) {
      it(`lingers only briefly for an idle client that stays silent: ${name}`, async () => {
        const timeouts = { lingerIdle: 600_000, linger: 600_000 };
        const { dial, acceptor } = await adopted(make(ok), { ...options, timeouts });
        const client = await dial();
        client.write(GET);
        await client.receives('ok');
        expect(await acceptor.close()).to.deep.equal({ finished: 1, cut: 0 });
      });
    }

    it('lets an upload finish that is answered early', async () => {
      const { dial, acceptor, server } = await adopted(http.createServer(), options);
      const client = await dial();
      client.write(POST);
      const [request, response] = await once(server, 'request');
      const body = buffer(request);
      const drained = acceptor.close();
      response.end('early');
      await client.receives('early');
      client.write(Buffer.alloc(SIZE));
      expect(await body).to.have.length(SIZE);
      await client.finish();
      expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
    });

    for (const [scheme, make] of Object.entries({
      http: http2.createServer,
      https: http2.createSecureServer,
    })) {
      it(`says GOAWAY, and lets the stream finish: ${scheme}`, async () => {
        const { port, acceptor, server } = await adopted(make(identity()), options);
        const session = http2.connect(`${scheme}://127.0.0.1:${port}`, trusting());
        const answer = text(session.request());
        const [, response] = await once(server, 'request');
        const drained = acceptor.close();
        expect((await once(session, 'goaway')).slice(0, 2)).to.deep.equal([0, 1]);
        response.end('done');
        expect(await answer).to.equal('done');
        expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
      });
    }

    it("puts a deadline on the server's own close", async () => {
      const { dial, acceptor, server } = await adopted(net.createServer(), options);
      await Promise.all([dial(), once(server, 'connection')]);
      const closed = once(server.close(), 'close');
      expect(acceptor.state).to.equal('draining');
      expect(await acceptor.close({ timeout: 0 })).to.deep.equal({ finished: 0, cut: 1 });
      await closed;
    });

    it('covers the connections from before the last listen', async () => {
      const server = net.createServer((socket) => socket.on('error', () => undefined));
      const { dial } = await adopted(server, options);
      const [client] = await Promise.all([dial(), once(server, 'connection')]);
      for (let run = 0; run < 2; run++) await once(server.close().listen(0, '127.0.0.1'), 'listening');
      expect(await acceptorOf(server).close({ timeout: 0 })).to.deep.equal({ finished: 0, cut: 1 });
      expect(await client.ended).to.equal('reset');
    });

    it('covers the sessions from before the last adopt', async () => {
      const { port, server } = await adopted(http2.createServer(), options);
      const session = http2.connect(`http://127.0.0.1:${port}`);
      const answer = text(session.request());
      const [, response] = await once(server, 'request');
      const drained = acceptorOf(adopt(server, options)).close();
      await once(session, 'goaway');
      response.end('done');
      expect([await answer, await drained]).to.deep.equal(['done', { finished: 1, cut: 0 }]);
      expect(server.listenerCount('session')).to.equal(1);
    });

    it('says goodbye to its own connections alone, when the server listens again', async () => {
      const { dial, acceptor, server } = await adopted(http.createServer(ok), options);
      const old = await dial();
      old.write(GET.slice(0, 5));
      await until(() => acceptor.stats.bytesRead === 5);
      const drained = acceptor.close();
      await until(() => !server.listening);
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const [young] = await once(http.get({ ...server.address(), host: '127.0.0.1' }), 'response');
      young.resume();
      old.write(GET.slice(5));
      expect(young.headers.connection).to.equal('keep-alive');
      expect((await old.finish()).text).to.include('Connection: close');
      expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
    });

    it("says no goodbye to a later acceptor's connections, when the server has closed again", async () => {
      const { dial, acceptor, server } = await adopted(http.createServer(), options);
      const old = await dial();
      old.write(GET);
      const [, oldResponse] = await once(server, 'request');
      await once(server.close().listen(0, '127.0.0.1'), 'listening');
      const young = http.get({ ...server.address(), host: '127.0.0.1' });
      const [, youngResponse] = await once(server, 'request');
      server.close();
      const drained = acceptor.close();
      for (const response of [oldResponse, youngResponse]) response.end('ok');
      expect((await once(young, 'response'))[0].resume().headers.connection).to.equal('keep-alive');
      expect((await old.finish()).text).to.include('Connection: close');
      expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
    });

    it('says GOAWAY to a session whose handshake spans a second adopt', async () => {
      const { port, server } = await adopted(http2.createSecureServer(identity()), options);
      const socket = net.connect(port, '127.0.0.1');
      await Promise.all([once(socket, 'connect'), once(server, 'connection')]);
      adopt(server, options);
      const session = http2.connect(`https://127.0.0.1:${port}`, { ...trusting(), socket });
      const answer = text(session.request());
      const [, response] = await once(server, 'request');
      const drained = acceptorOf(server).close();
      await once(session, 'goaway');
      response.end('done');
      expect([await answer, await drained]).to.deep.equal(['done', { finished: 1, cut: 0 }]);
      expect(server.listenerCount('session')).to.equal(1);
    });

    it('calls off a listen that is under way', async () => {
      const server = adopt(net.createServer(), options).listen(0, '127.0.0.1');
      afterTest(() => void server.close());
      await acceptorOf(server).close();
      await adopted(net.createServer());
      expect(server.listening).to.equal(false);
    });

    it('leaves alone the listen of the acceptor that replaced it', async () => {
      const server = adopt(net.createServer(), options);
      const before = acceptorOf(server);
      const listening = once(adopt(server, options).listen(0, '127.0.0.1'), 'listening');
      afterTest(() => void server.close());
      await Promise.all([before.close(), listening]);
      expect(server.listening).to.equal(true);
    });

    it('refuses the clients in the backlog, whom Node would reset', async () => {
      const { acceptor, port } = await adopted(net.createServer(), { ...options, refusal: 'closing' });
      const clients = Array.from({ length: 5 }, () => text(net.connect(port, '127.0.0.1')));
      // They dial in the next tick, and the kernel accepts them at once.
      await new Promise(process.nextTick);
      const drained = acceptor.close();
      expect(await Promise.all(clients)).to.deep.equal(Array(5).fill('closing'));
      expect(await drained).to.deep.equal({ finished: 5, cut: 0 });
    });
  });
}

describe("an adopted HTTP server's own close", () => {
  it('lingers only briefly for an idle client that stays silent', async () => {
    const { dial, server, outcome } = await adopted(
      http.createServer((_, response) => response.end('ok')),
      { timeouts: { lingerIdle: 600_000, linger: 600_000 } },
    );
    const client = await dial();
    client.write(GET);
    await client.receives('ok');
    server.close();
    expect(await outcome()).to.include({ ending: 'linger-timeout' });
  });
});

describe('a socket that an adopted server gives to another process', () => {
  const echoChild = () => fork(join(root, 'test/node/fixtures/echo-child.cjs'), { execArgv: [] });
  const asStdio = (socket, stream) => {
    const child = spawn('cat', { stdio: [stream, stream, 'ignore'] });
    socket.destroy();
    return child;
  };
  const ways = {
    'is sent': (socket, child = echoChild()) => (child.send('socket', socket), child),
    'is sent, kept and destroyed': (socket, child = echoChild()) => {
      child.send('socket', socket, { keepOpen: true }, () => socket.destroy());
      return child;
    },
    'becomes its standard streams': (socket) => asStdio(socket, socket),
    'is inherited by its descriptor': (socket) => asStdio(socket, socket._handle.fd),
    'is inherited by its handle': (socket) => asStdio(socket, socket._handle),
  };
  for (const [name, give] of Object.entries(ways)) {
    it(`stays open there when it ${name}`, async () => {
      const { dial, outcome, acceptor } = await adopted(
        net.createServer({ pauseOnConnect: true }, (socket) => {
          const child = give(socket);
          afterTest(() => child.kill());
        }),
      );
      const client = await dial();
      await outcome();
      await until(() => acceptor.connections.size === 0);
      client.end('hello');
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'hello' });
    });
  }
});
