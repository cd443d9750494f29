import { once } from 'node:events';
import { createWriteStream, readFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect } from 'chai';
import { KiB, MiB, pattern } from '../../support/bytes.ts';
import { afterTest, scratchFolder } from '../../support/cleanup.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { transports } from '../../support/server.ts';
import { deferred, reaches, until } from '../../support/waiting.ts';
import { digest, encode, readAll, readers, repliesIn } from './exchange-script.ts';
import { GET, host, UPGRADE } from './hosting.ts';

const CLOSE = 'Connection: close\r\n';

/** Hosts an application that hands its first request to the test. */
async function hostOne(listener = () => undefined, options = {}, transport = undefined) {
  const first = deferred();
  const app = (request, response) =>
    first.resolve({ request, response, result: listener(request, response) });
  const server = await host(app, options, transport);
  return { server, client: await server.dial(), first: first.promise };
}

/** Moves a clock on until something has happened. */
const advanceUntil = (clock, condition) => until(() => (clock.advance(1000), condition()));

describe('an upload to a hosted application', () => {
  for (const [name, early, pieces] of [
    ['four chunks that are answered at once', true, Array(4).fill(10_000)],
    ['8 MiB', false, [8 * MiB]],
  ]) {
    for (const keepAlive of [true, false]) {
      it(`stores ${name} whole and in order, ${keepAlive ? 'with' : 'without'} keep-alive`, async () => {
        const file = join(scratchFolder(), 'upload');
        const stored = deferred();
        const { url } = await host(async (request, response) => {
          stored.resolve(pipeline(request, createWriteStream(file)));
          if (!early) await stored.promise;
          response.writeHead(202).end();
        });
        const agent = new http.Agent({ keepAlive });
        afterTest(() => agent.destroy());
        const { body } = encode({ pieces });
        const request = http.request(url, { method: 'POST', agent });
        for (const [index, size] of pieces.entries())
          request.write(body.subarray(index * size, (index + 1) * size));
        (await once(request.end(), 'response'))[0].resume();
        await stored.promise;
        expect(digest(readFileSync(file))).to.equal(digest(body));
      });
    }
  }

  for (const transport of transports) {
    it(`goes on after an early answer with Connection: close, on ${transport.name}`, async () => {
      const app = (request, response) => (response.writeHead(202).end(), readAll(request, 'slowPipe'));
      const { server, client, first } = await hostOne(app, {}, transport);
      const { head, wire, body } = encode({ pieces: [MiB], headers: CLOSE });
      client.write(head);
      expect(await client.ended).to.equal('fin');
      client.end(wire);
      expect(await (await first).result).to.equal(digest(body));
      expect(await server.outcome()).to.include({ ending: 'clean', bytesDiscarded: 0 });
    });
  }

  for (const reader of Object.keys(readers)) {
    it(`is whole for a reader (${reader}) that starts after the client's FIN`, async () => {
      const { server, client, first } = await hostOne();
      const { head, wire, body } = encode({ pieces: [3000, 3000], chunked: true });
      client.end(Buffer.concat([head, wire]));
      const { request } = await first;
      await reaches(await server.connection(), 'active.peerClosed');
      for (let turns = 0; turns < 5; turns++) await new Promise(setImmediate);
      expect(await readAll(request, reader)).to.equal(digest(body));
      expect(await server.outcome()).to.include({ ending: 'clean', bytesDiscarded: 0 });
    });

    it(`is whole on an upgraded socket whose reader (${reader}) is slower than both FINs`, async () => {
      const server = await host(http.createServer());
      const client = await server.dial();
      client.write(UPGRADE);
      const [, socket] = await once(server.httpServer, 'upgrade');
      const closed = once(socket.end('HTTP/1.1 101 Switching Protocols\r\n\r\n'), 'close');
      client.end(pattern(2 * MiB));
      expect(await readAll(socket, reader)).to.equal(digest(pattern(2 * MiB)));
      await closed;
    });
  }

  it('gives an upgraded socket that nobody reads its end', async () => {
    const server = await host(http.createServer());
    (await server.dial()).end(UPGRADE);
    const [, socket] = await once(server.httpServer, 'upgrade');
    await once(socket, 'end');
    await once(socket.end(), 'close');
  });

  for (const headers of ['', CLOSE]) {
    it(`fails its reader when it is cut short after an early answer${headers && ' that closes'}`, async () => {
      const { client, first } = await hostOne(
        (request, response) => (response.end('ok'), readAll(request, 'events')),
      );
      client.write(`${encode({ pieces: [9], headers }).head}half`);
      await client.receives('ok');
      client.end();
      expect(await (await first).result).to.equal('ECONNRESET');
    });
  }

  it('fails its reader when the socket is destroyed in the turn of an early answer', async () => {
    const { client, first } = await hostOne((request, response) => {
      const result = readAll(request, 'events');
      response.end('ok');
      request.socket.destroy();
      return result;
    });
    client.write(`${encode({ pieces: [9] }).head}half`);
    expect(await (await first).result).to.equal('ECONNRESET');
  });

  for (const [name, body, leave] of [
    ['pauses for good', 'all of it', () => undefined],
    ['is unpiped', 'half', (request) => request.unpipe()],
  ]) {
    it(`is let go, counted and still readable when its reader ${name} after an early answer`, async () => {
      const clock = new ManualClock();
      const app = (request, response) => {
        request.pipe(new PassThrough());
        request.pause();
        response.end('ok');
      };
      const { server, client, first } = await hostOne(app, { clock });
      client.write(encode({ pieces: [9] }).head + body);
      await client.receives('ok');
      const { request } = await first;
      leave(request);
      client.end();
      await server.outcome();
      expect(server.acceptor.stats.working).to.equal(1);
      await advanceUntil(clock, () => server.acceptor.stats.working === 0);
      expect(server.acceptor.stats.bytesDiscarded).to.equal(body.length);
      expect(String(request.read())).to.equal(body);
    });
  }

  it('is given up when its reader stalls behind Connection: close, so that a client that only writes gets on', async () => {
    const clock = new ManualClock();
    const app = (request, response) => {
      request.on('data', () => request.pause());
      response.writeHead(413, { connection: 'close' }).end();
    };
    const { server, client, first } = await hostOne(app, { clock });
    const { head, wire } = encode({ pieces: [16 * MiB] });
    client.write(head);
    const written = client.write(wire);
    const { request } = await first;
    await advanceUntil(clock, () => request.destroyed);
    expect(await written).to.equal(true);
    expect((await client.finish()).text).to.include('413');
    expect((await server.outcome()).bytesDiscarded).to.be.above(15 * MiB);
  });

  it("is counted, and the application told, when nobody reads it after the client's FIN", async () => {
    const clock = new ManualClock();
    const { server, client, first } = await hostOne(undefined, { clock });
    client.end(`${encode({ pieces: [5] }).head}hello`);
    const { request } = await first;
    await advanceUntil(clock, () => request.destroyed);
    expect(await server.outcome()).to.include({ ending: 'clean', bytesDiscarded: 5 });
    expect(clock.timers.size).to.equal(0);
  });

  it('is waited for by a drain while its destination holds it back', async () => {
    const clock = new ManualClock();
    const app = (request, response) => {
      const chunks = [];
      request.on('data', (chunk) => chunks.push(chunk)).once('data', () => request.pause());
      response.end('ok');
      return once(request, 'end').then(() => digest(Buffer.concat(chunks)));
    };
    const { server, client, first } = await hostOne(app, { clock });
    const { head, wire, body } = encode({ pieces: [512 * KiB] });
    client.write(Buffer.concat([head, wire]));
    const { request, result } = await first;
    await client.receives('ok');
    await until(() => request.isPaused());
    void server.acceptor.close();
    clock.advance(2000);
    request.resume();
    expect(await result).to.equal(digest(body));
  });

  it('gets its 100 Continue ahead of its reply when it is pipelined', async () => {
    const client = await (await host((_, response) => response.end(Buffer.from('ok')))).dial();
    client.write(GET + encode({ pieces: [], headers: `Expect: 100-continue\r\n${CLOSE}` }).head);
    const statuses = repliesIn((await client.finish()).text).map(({ head }) => head.slice(9, 12));
    expect(statuses).to.deep.equal(['200', '100', '200']);
  });
});

describe('a hosted application whose client has sent everything and gone', () => {
  /** The client closes with nothing unread, so it sends a FIN, and answers the next write with a reset. */
  async function sendAndLeave(server, bytes) {
    const client = await server.dial({ paused: true });
    await client.write(bytes);
    client.socket.destroy();
    await reaches(await server.connection(), 'active.peerClosed');
  }

  /** Writes until the connection has closed. */
  const provokeReset = (server, output) =>
    until(() => (output.write('.'), server.ofType('connection.closed').length > 0));

  for (const size of [100, 90 * KiB]) {
    it(`gets all ${size} bytes of a request after a write has failed, and a drain can wait for that`, async () => {
      const first = deferred();
      const server = await host((request, response) => first.resolve({ request, response }));
      const { head, wire, body } = encode({ pieces: [size] });
      await sendAndLeave(server, Buffer.concat([head, wire]));
      const { request, response } = await first.promise;
      await provokeReset(server, response);
      const closing = server.acceptor.close({ waitForHandlers: true });
      const closed = once(response, 'close');
      expect(server.acceptor.stats.working).to.equal(1);
      expect(await readAll(request, 'slowPipe')).to.equal(digest(body));
      await closed;
      expect(await closing).to.include({ cut: 0 });
      expect(await server.outcome()).to.include({ ending: 'reset', bytesDiscarded: 0 });
    });
  }

  it('gets all that was sent to an upgraded socket', async () => {
    const server = await host(http.createServer());
    server.httpServer.on('upgrade', (_, socket, start) => socket.unshift(start));
    const upgraded = once(server.httpServer, 'upgrade');
    await sendAndLeave(server, Buffer.concat([Buffer.from(UPGRADE), pattern(90 * KiB)]));
    const [, socket] = await upgraded;
    await provokeReset(server, socket);
    expect(await readAll(socket, 'slowPipe')).to.equal(digest(pattern(90 * KiB)));
    await until(() => server.acceptor.stats.working === 0);
  });

  it('has every byte that it never takes counted', async () => {
    const clock = new ManualClock();
    const first = deferred();
    const server = await host((_, response) => first.resolve(response), { clock });
    const { head, wire } = encode({ pieces: [90 * KiB] });
    await sendAndLeave(server, Buffer.concat([head, wire]));
    const response = await first.promise;
    await provokeReset(server, response);
    await advanceUntil(clock, () => response.destroyed);
    expect(server.acceptor.stats).to.include({ bytesDiscarded: 90 * KiB, bytesBuffered: 0, working: 0 });
  });
});
