import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import tls from 'node:tls';
import { createGzip, gunzipSync } from 'node:zlib';
import { expect } from 'chai';
import { connect, inThreads } from 'lastword';
import { toSocket } from 'lastword/node';
import { play } from 'lastword/testing';
import { certificate, identity } from '../support/certificates.ts';
import { afterTest } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { start, transports } from '../support/server.ts';
import { deferred, rejection, until } from '../support/waiting.ts';

const serve = (use, options = {}, transport = undefined) =>
  start({ handler: (connection) => void use(toSocket(connection), connection), ...options }, transport);

/** The socket of a first client, and that client. */
async function pair(options, transport, dialOptions) {
  const made = deferred();
  const server = await serve(made.resolve, options, transport);
  const client = await server.dial(dialOptions);
  return { server, client, socket: await made.promise };
}

/** What a script notes on a socket of Node's, and on one of ours. */
async function onBoth(script, allowHalfOpen = true) {
  const run = async (address, accepted) => {
    const client = await dial(address);
    const socket = await accepted;
    const notes = [];
    const note = (...what) => notes.push([...what, socket.readyState, socket.bytesRead, socket.bytesWritten]);
    for (const event of ['end', 'finish', 'timeout', 'close']) socket.on(event, (flag) => note(event, flag));
    socket.on('error', ({ code }) => note('error', code));
    const closed = new Promise((resolve) => socket.on('close', resolve));
    await script(socket, client, note);
    await closed;
    return notes;
  };
  const plain = net.createServer({ allowHalfOpen }).listen(0, '127.0.0.1');
  afterTest(() => plain.close());
  await once(plain, 'listening');
  const made = deferred();
  const { acceptor } = await start({ handler: (it) => made.resolve(toSocket(it, { allowHalfOpen })) });
  const expected = await run(
    plain.address(),
    once(plain, 'connection').then(([socket]) => socket),
  );
  expect(await run(acceptor.address(), made.promise)).to.deep.equal(expected);
}

describe('toSocket', () => {
  describe('does as a net.Socket does', () => {
    it('when it answers after a half-close', () =>
      onBoth(async (socket, client, note) => {
        client.end('question');
        await once(socket.resume(), 'end');
        socket.cork();
        socket.write('é');
        socket.write('6869', 'hex');
        note('corked', socket.pending, socket.connecting, socket.bufferSize, socket.timeout);
        socket.end();
      }));

    it('when it may not stay half open', () =>
      onBoth(async (socket, client, note) => {
        socket.resume().on('finish', () => socket.write('late', ({ code }) => note('write', code)));
        client.end('question');
      }, false));

    it('when it ends first', () =>
      onBoth(async (socket, client) => {
        await once(socket.resume().end('bye'), 'finish');
        client.end('more');
      }));

    it('when nobody reads the end', () =>
      onBoth(async (socket, client) => {
        socket.on('end', () => socket.end());
        client.end();
      }));

    it('when the peer resets', () => onBoth(async (socket, client) => (socket.resume(), client.reset())));

    it('when it is destroyed with an error', () =>
      onBoth(async (socket) => socket.destroy(Object.assign(new Error('no'), { code: 'NO' }))));

    it('with timeouts, good and bad', () =>
      onBoth(async (socket, _, note) => {
        for (const args of [[undefined], [-1], [NaN], ['1'], [1, 'listener']])
          expect(() => socket.setTimeout(...args))
            .to.throw()
            .that.satisfies(({ code }) => note(code));
        socket.setTimeout(5, () => socket.destroy());
        note(socket.timeout);
      }));
  });

  for (const transport of transports) {
    it(`works in a pipeline to itself, over ${transport.name}`, async () => {
      const handler = (connection) => pipeline(toSocket(connection), createGzip(), toSocket(connection));
      const server = await start({ handler }, transport);
      const client = await server.dial();
      const input = randomBytes(1 << 20);
      client.end(input);
      expect(await client.ended).to.equal('fin');
      expect(gunzipSync(client.bytes).equals(input)).to.equal(true);
      expect(await server.outcome()).to.include({ ending: 'clean' });
    });

    it(`lingers where Node would close, over ${transport.name}`, async () => {
      const server = await serve((socket) => (socket.write('no'), socket.destroy()), {}, transport);
      const client = await server.dial({ paused: true });
      expect(await client.write(Buffer.alloc(8 << 20))).to.equal(true);
      client.socket.resume();
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'no' });
    });
  }

  it('works in a worker thread', async () => {
    const handler = inThreads(new URL('fixtures/gzip-handler.js', import.meta.url), { size: 1 });
    const client = await (await start({ handler })).dial();
    const input = randomBytes(1 << 20);
    client.end(input);
    expect(await client.ended).to.equal('fin');
    expect(gunzipSync(client.bytes).equals(input)).to.equal(true);
  });

  it('works in the simulation, with its timeout on the virtual clock', async () => {
    const handler = (connection) => {
      const socket = toSocket(connection).setTimeout(30_000, () => socket.end(' bye'));
      socket.on('data', (chunk) => socket.write(chunk));
    };
    const { text, outcome } = await play(handler, { steps: [{ write: 'hello' }, { wait: 40_000 }, 'end'] });
    expect([text, outcome.ending]).to.deep.equal(['hello bye', 'clean']);
  });

  it('is a net.Socket with the real addresses, and takes new properties', async () => {
    const made = deferred();
    const server = await serve(made.resolve, { proxyProtocol: { trust: ['127.0.0.1'] } });
    (await server.dial()).write('PROXY TCP4 192.0.2.1 192.0.2.2 1234 25\r\n');
    const socket = await made.promise;
    expect(socket).to.be.instanceOf(net.Socket);
    expect(socket).to.include({ remoteAddress: '192.0.2.1', remotePort: 1234, localFamily: 'IPv4' });
    expect(socket.address()).to.deep.equal({ address: '192.0.2.2', family: 'IPv4', port: 25 });
    expect(Object.assign(socket, { encrypted: true }).encrypted).to.equal(true);
  });

  it('tells what a TLSSocket tells', async () => {
    const secure = { ...identity(), requestCert: true, rejectUnauthorized: false };
    const { socket, client } = await pair({ tls: secure }, undefined, {
      tls: { ca: certificate().cert, ...identity('stranger') },
    });
    expect(socket).to.include({
      encrypted: true,
      authorized: false,
      authorizationError: 'DEPTH_ZERO_SELF_SIGNED_CERT',
      servername: 'localhost',
    });
    expect(socket.getCipher()).to.deep.equal(client.socket.getCipher());
    expect(socket.getPeerCertificate(true).issuerCertificate.subject.CN).to.equal('stranger');
    expect(socket.exportKeyingMaterial(16, 'a')).to.deep.equal(client.socket.exportKeyingMaterial(16, 'a'));
  });

  it('passes backpressure both ways', async () => {
    const { socket, client, server } = await pair({}, undefined, { paused: true });
    const sent = client.write(Buffer.alloc(32 << 20));
    expect(socket.write(Buffer.alloc(32 << 20))).to.equal(false);
    await until(() => socket.readableLength > 0 && server.acceptor.stats.bytesBuffered > 0);
    expect(server.acceptor.stats.bytesRead).to.be.below(1 << 20);
    client.socket.resume();
    await once(socket, 'drain');
    socket.resume();
    expect(await sent).to.equal(true);
  });

  it('resets, so that it does not look whole, when it is destroyed with writes left', async () => {
    const { socket, client } = await pair({}, undefined, { paused: true });
    socket.write(Buffer.alloc(32 << 20));
    socket.write('the end');
    socket.destroy();
    client.socket.resume();
    expect(await client.ended).to.equal('reset');
  });

  it('lets a library start its own TLS, which sees the real client and keeps backpressure', async () => {
    const secured = deferred();
    const server = await serve(
      (socket) =>
        socket.once('data', () => {
          socket.write('go\n');
          secured.resolve(new tls.TLSSocket(socket, { isServer: true, ...identity() }));
        }),
      { proxyProtocol: { trust: ['127.0.0.1'] } },
    );
    const client = await server.dial();
    client.write('PROXY TCP4 192.0.2.1 192.0.2.2 1234 25\r\nSTARTTLS\n');
    await client.receives('go');
    const secure = tls.connect({ socket: client.socket, ca: certificate().cert, servername: 'localhost' });
    const input = randomBytes(16 << 20);
    secure.end(input);
    const socket = await secured.promise;
    await until(() => socket.readableLength > 0);
    expect(socket.remoteAddress).to.equal('192.0.2.1');
    expect(socket.readableLength).to.be.below(1 << 20);
    socket.pipe(socket);
    expect((await buffer(secure)).equals(input)).to.equal(true);
    expect(await server.outcome()).to.include({ ending: 'clean' });
  });

  it('gives TLS the bytes that came before it was started, in order', async () => {
    const secureServer = tls.createServer(identity(), (socket) => socket.end('hello'));
    const server = await serve((socket) =>
      socket.once('readable', () => secureServer.emit('connection', socket)),
    );
    const client = await server.dial({ tls: { ca: certificate().cert } });
    expect(await client.finish()).to.include({ text: 'hello' });
  });

  it('carries node:http2', async () => {
    const h2 = http2.createServer((request, response) => request.pipe(response));
    const { acceptor } = await serve((socket) => h2.emit('connection', socket));
    const session = http2.connect(`http://127.0.0.1:${acceptor.address().port}`);
    const input = randomBytes(1 << 20);
    const answer = await buffer(session.request({ ':method': 'POST' }).end(input));
    session.close();
    expect(answer.equals(input)).to.equal(true);
    await until(() => acceptor.connections.size === 0);
  });

  it('serves an outgoing connection too', async () => {
    const web = http.createServer((_, response) => response.end('hello'));
    const { acceptor } = await serve((socket) => web.emit('connection', socket));
    const socket = toSocket(await connect({ port: acceptor.address().port }));
    const [response] = await once(http.get({ createConnection: () => socket }), 'response');
    expect(await text(response)).to.equal('hello');
  });

  it('closes only its own connection when a listener throws', async () => {
    const { socket, client, server } = await pair();
    socket.on('data', () => {
      throw new Error('listener');
    });
    client.write('a');
    expect((await client.finish()).ending).to.equal('fin');
    expect(server.takeFaults().map(({ error }) => error.message)).to.deep.equal(['listener']);
  });

  it('fails a pipeline whose connection is cut', async () => {
    const { socket, server } = await pair();
    const piped = rejection(pipeline(socket, createGzip(), socket));
    await server.acceptor.close({ timeout: 0 });
    expect(await piped).to.include({ code: 'ERR_STREAM_PREMATURE_CLOSE' });
  });

  it('names a wrong argument', async () => {
    const { server } = await pair();
    const connection = await server.connection();
    expect(() => toSocket(new net.Socket())).to.throw(/connection/);
    expect(() => toSocket(connection, { allowHalfopen: true })).to.throw(/allowHalfOpen/);
    expect(() => toSocket(connection, { allowHalfOpen: false })).to.throw(/first call/);
  });
});
