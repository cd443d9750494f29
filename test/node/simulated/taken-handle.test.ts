import http2 from 'node:http2';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import tls from 'node:tls';
import { expect } from 'chai';
import { connect } from 'lastword';
import { toSocket } from 'lastword/node';
import { isStreamHandle } from '#src/node/socket/stream-handle.js';
import { KIB, pair, stage, track } from '../../core/simulated/stage.ts';
import { certificate, identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';

/** Two hosted sockets that are connected to each other. */
async function socketPair(options) {
  const server = await stage({ handler: (connection) => void toSocket(connection), ...options });
  const dialed = track(connect({ ...server.rig.seams, port: 7000, host: '127.0.0.1' }));
  await server.advance();
  const [connection] = server.acceptor.connections;
  return {
    ...server,
    connection,
    near: toSocket(connection),
    far: toSocket(dialed.value),
    dialed: dialed.value,
  };
}

/** The same, with node:tls on both. `log` has what the server's side emits. */
async function tlsPair(options) {
  const server = await socketPair(options);
  const client = tls.connect({ socket: server.far, ca: certificate().cert, servername: 'localhost' });
  client.on('error', () => undefined);
  // The client's greeting is in the stream's buffer by the time that TLS takes over.
  await server.advance();
  const secure = new tls.TLSSocket(server.near, { isServer: true, ...identity() });
  const log = [];
  for (const name of ['end', 'finish', 'close']) secure.on(name, () => log.push(name));
  secure.on('error', (error) => log.push(error.code));
  await server.advance();
  return { ...server, client, secure, log };
}

describe('a hosted socket whose handle node:tls takes', () => {
  it('carries both directions to a clean close', async () => {
    const { client, secure, advance, log, ofType } = await tlsPair();
    secure.pipe(secure);
    client.end('hello');
    await advance();
    expect([String(client.read()), log]).to.deep.equal(['hello', ['end', 'finish', 'close']]);
    expect(ofType('connection.closed')[0].outcome.ending).to.equal('clean');
  });

  it('tells TLS of a FIN that came without its closing alert', async () => {
    const { dialed, secure, advance, log } = await tlsPair();
    secure.resume();
    dialed.end();
    await advance();
    expect(log[0]).to.equal('end');
  });

  it('sends FIN behind the closing alert', async () => {
    const { secure, advance, connection, client } = await tlsPair();
    client.allowHalfOpen = true;
    secure.end();
    await advance();
    expect(connection.state).to.equal('active.writeClosed');
  });

  it('stops reading while TLS is not read, and goes on when it is', async () => {
    const { client, secure, advance } = await tlsPair();
    client.write(Buffer.alloc(400 * KIB));
    await advance();
    expect(secure.readableLength).to.be.below(200 * KIB);
    let length = 0;
    secure.on('data', (chunk) => (length += chunk.length));
    await advance();
    expect(length).to.equal(400 * KIB);
  });

  it('tells the real addresses', async () => {
    const { secure, connection } = await tlsPair();
    expect([secure.remotePort, secure.localPort]).to.deep.equal([connection.remote.port, 7000]);
  });

  it('calls a write that waits back, once, when the peer resets', async () => {
    const { secure, advance, dialed, log } = await tlsPair();
    const results = [];
    secure.write(Buffer.alloc(1024 * KIB), () => results.push('called'));
    await advance();
    expect(results).to.deep.equal([]);
    dialed.abort();
    await advance();
    expect([results, log.at(-1)]).to.deep.equal([['called'], 'close']);
  });

  it("reports a listener's throw", async () => {
    const { client, secure, advance, faults } = await tlsPair();
    secure.on('data', (chunk) => JSON.parse(chunk));
    await advance();
    client.write('{');
    await advance();
    expect(faults.map(({ error }) => error.name)).to.deep.equal(['SyntaxError']);
  });

  it("reports the throw of a write's callback", async () => {
    const { secure, advance, faults } = await tlsPair();
    secure.write('a', () => JSON.parse('{'));
    await advance();
    expect(faults.map(({ error }) => error.name)).to.deep.equal(['SyntaxError']);
  });

  it('resets, because a farewell in the clear would not be understood', async () => {
    const { advance, ofType } = await tlsPair({ timeouts: { idle: 100 }, farewell: 'bye' });
    await advance(100);
    expect(ofType('connection.closed')[0].outcome.ending).to.equal('aborted');
  });
});

describe('a hosted socket whose handle node:http2 takes', () => {
  async function session(listener) {
    const server = await socketPair();
    http2.createServer(listener).emit('connection', server.near);
    const client = http2.connect('http://localhost', { createConnection: () => server.far });
    client.on('error', () => undefined);
    afterTest(() => client.destroy());
    return { ...server, client };
  }

  it('carries a request and its answer', async () => {
    const { client, advance } = await session((request, response) => response.end(request.url));
    const request = client.request({ ':path': '/page' });
    for (let turn = 0; turn < 10; turn++) await advance();
    expect(String(request.read())).to.equal('/page');
  });
});

describe("a hosted socket's handle, as Node's native side calls it", () => {
  async function handlePair(options) {
    const server = await pair();
    const socket = toSocket(server.connection, options);
    const finished = [];
    const handle = socket._handle;
    handle.finishWrite = handle.finishShutdown = (request, status) => finished.push([request, status]);
    const send = (text) => server.advance(0, server.peer.write(text));
    return { ...server, socket, handle, finished, send };
  }

  it('is told apart from the handles of Node', async () => {
    const handles = [new Socket()._handle, {}];
    expect(handles.map(isStreamHandle)).to.deep.equal([false, false]);
    handles.push((await handlePair()).handle);
    expect(handles.map(isStreamHandle)).to.deep.equal([false, false, true]);
  });

  it('cancels requests after its close, and never from inside the call', async () => {
    const { socket, handle, finished, advance } = await handlePair();
    expect([handle.isStreamBase, handle.isClosing()]).to.deep.equal([true, false]);
    await advance(0, socket.destroy());
    const statuses = [
      handle.onreadstart(),
      handle.onreadstop(),
      handle.onwrite('write', []),
      handle.onshutdown('end'),
    ];
    expect([handle.isClosing(), statuses, finished]).to.deep.equal([true, [0, 0, 0, 0], []]);
    await advance();
    const cancelled = -constants.errno.ECANCELED;
    expect(finished).to.deep.equal([
      ['write', cancelled],
      ['end', cancelled],
    ]);
  });

  it('leaves the flow to the stream until it is taken', async () => {
    const { socket, handle, send } = await handlePair({ highWaterMark: 2 });
    handle.onreadstop();
    await send('ab');
    handle.onreadstart();
    await send('cd');
    expect(socket.readableLength).to.equal(2);
  });

  it('is given input only after the call in which its taker empties the stream', async () => {
    const { socket, handle, send, advance } = await handlePair({ highWaterMark: 2 });
    const chunks = [];
    handle.readBuffer = (chunk) => chunks.push(String(chunk));
    await send('ab');
    await send('cd');
    expect([handle.isStreamBase, String(socket.read()), chunks]).to.deep.equal([true, 'ab', []]);
    await advance();
    expect(chunks).to.deep.equal(['cd']);
  });
});
