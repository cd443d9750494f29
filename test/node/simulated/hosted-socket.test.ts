import http from 'node:http';
import { expect } from 'chai';
import { hostHttp } from 'lastword/http';
import { toSocket } from 'lastword/node';
import { KIB, pair } from '../../core/simulated/stage.ts';
import { afterTest } from '../../support/cleanup.ts';
import { STAND_IN_TLS } from '../../support/probe.ts';
import { GET, UPGRADE } from '../http/hosting.ts';

const post = (length, body = '') => `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n${body}`;
const CLOSE = { connection: 'close', 'content-length': 2 };

/** A peer that has sent something, and the exchanges or the upgraded socket that node:http made of it. */
async function hosted(first, options) {
  const exchanges = [];
  const app = http.createServer((request, response) => exchanges.push({ request, response }));
  app.on('upgrade', (request) => exchanges.push({ request }));
  let socket;
  app.on('connection', (made) => (socket = made));
  const server = await pair({ handler: hostHttp(app), ...options }, [{ write: first }]);
  afterTest(() => (void server.acceptor.close({ timeout: 0 }), server.advance()));
  const send = (text) => (server.peer.write(text), server.advance());
  return { ...server, ...exchanges[0], socket, exchanges, send };
}

/** What a request's reader is given, and how that ends. */
function read(request) {
  const seen = [];
  request.on('data', (chunk) => seen.push(String(chunk))).on('end', () => seen.push('end'));
  request.on('error', (error) => seen.push(error.code));
  return seen;
}

describe("node:http's socket, in simulation", () => {
  it('answers questions about TLS without it', async () => {
    const { socket } = await hosted(GET);
    expect([socket.getPeerCertificate(), socket.getProtocol()]).to.deep.equal([{}, null]);
    expect(socket).to.include.keys('encrypted', 'authorized', 'alpnProtocol', 'servername');
  });

  it("leaves the connection's socket options alone", async () => {
    const { socket, peer } = await hosted(GET);
    const calls = [];
    peer.transport.setNoDelay = (value) => calls.push(value);
    peer.transport.setRef = (value) => calls.push(value);
    socket.setNoDelay(false).unref().ref();
    expect(calls).to.deep.equal([]);
  });

  it('lingers behind a reply that says close', async () => {
    const { response, advance, peer, socket } = await hosted(GET);
    response.writeHead(200, CLOSE).end('ok');
    await advance();
    expect([peer.ended, peer.state, socket.destroyed]).to.deep.equal(['fin', 'draining.lingering', true]);
  });

  it('lets an upload that is being read finish behind such a reply', async () => {
    const { request, response, send, peer, advance } = await hosted(post(3, 'a'));
    const seen = read(request);
    response.writeHead(200, CLOSE).end('ok');
    await advance();
    await send('b');
    expect([peer.ended, peer.state]).to.deep.equal(['fin', 'active.writeClosed']);
    await send('c');
    expect([seen, peer.state]).to.deep.equal([['a', 'b', 'c', 'end'], 'draining.lingering']);
  });

  it('fails that upload once it stalls', async () => {
    const { request, response, advance } = await hosted(post(3, 'a'), { timeouts: { lingerIdle: 100 } });
    const seen = read(request);
    response.writeHead(200, CLOSE).end('ok');
    await advance(300);
    expect(seen).to.deep.equal(['a', 'ECONNRESET']);
  });

  it('counts a request that is read after its answer as work, and no other', async () => {
    for (const isRead of [true, false]) {
      const { request, response, advance, peer, acceptor } = await hosted(post(1, 'a'));
      if (isRead) request.on('readable', () => undefined);
      response.writeHead(200, CLOSE).end('ok');
      await advance();
      peer.end();
      await advance();
      expect([peer.state, acceptor.stats.working]).to.deep.equal(['closed', Number(isRead)]);
      request.read();
      await advance();
      expect(acceptor.stats.working).to.equal(0);
    }
  });

  it('lingers briefly in a drain, unless a long reply may still be on its way', async () => {
    const states = [];
    for (const length of [KIB, 100 * KIB]) {
      const { response, acceptor, advance, peer } = await hosted(GET);
      await advance(0, response.end(Buffer.alloc(length)));
      await advance(3000, void acceptor.close());
      states.push(peer.state);
    }
    expect(states).to.deep.equal(['closed', 'draining.lingering']);
  });

  it('says that it is encrypted under TLS', async () => {
    expect((await hosted(GET, { tls: STAND_IN_TLS })).socket.encrypted).to.equal(true);
  });

  it('lingers as soon as such an upload is whole, though its reader is behind', async () => {
    const { request, response, send, peer, advance } = await hosted(post(2, 'a'));
    request.on('readable', () => undefined);
    await advance(0, response.writeHead(200, CLOSE).end('ok'));
    await send('b');
    expect([peer.state, String(request.read(2))]).to.deep.equal(['draining.lingering', 'ab']);
  });

  it('counts no work for a request that was read before its answer, or that nobody reads', async () => {
    for (const length of [1, 2]) {
      const { request, response, advance, peer, acceptor } = await hosted(post(length, 'a'));
      if (length === 1) await advance(0, read(request));
      await advance(0, response.end('ok'));
      await advance(0, peer.reset());
      expect([peer.state, acceptor.stats.working]).to.deep.equal(['closed', 0]);
    }
  });

  it("leaves an upload that has no answer to node:http's own error", async () => {
    const { request, peer, advance } = await hosted(post(2, 'a'));
    read(request);
    await advance(0, peer.reset());
    expect(request.errored.message).to.equal('aborted');
  });

  it('sends what waits before destroySoon() closes it', async () => {
    const { socket, peer, advance } = await hosted(UPGRADE);
    for (const chunk of [Buffer.alloc(300 * KIB), 'end']) socket.write(chunk);
    await advance(0, socket.destroySoon());
    expect([peer.bytes.length, peer.ended, socket.destroyed]).to.deep.equal([300 * KIB + 3, 'fin', true]);
  });

  it('may be a plain hosted socket, which still takes the farewell', async () => {
    const handler = (connection) => void http.createServer().emit('connection', toSocket(connection));
    const { peer, advance } = await pair({ handler, timeouts: { idle: 100 }, farewell: 'bye' });
    await advance(100);
    expect(peer.text).to.equal('bye');
  });

  it('resets when it is destroyed in the middle of a reply', async () => {
    const { response, socket, advance, peer } = await hosted(GET);
    response.write('half');
    await advance();
    socket.destroy();
    await advance();
    expect(peer.ended).to.equal('reset');
  });

  it('resets at a throw in the middle of a reply, and closes at one between replies whatever onFailure says', async () => {
    const endings = [];
    for (const [first, onFailure, begin] of [
      [GET, 'close', ({ response }) => response.write('half')],
      [GET, 'reset', ({ response }) => response.end('whole')],
      [UPGRADE, 'reset', ({ socket }) => socket.write('raw')],
    ]) {
      const server = await hosted(first, { onFailure });
      begin(server);
      await server.advance();
      server.socket.on('data', (chunk) => JSON.parse(chunk));
      await server.send('\n');
      endings.push([server.peer.ended, server.faults.length]);
    }
    expect(endings).to.deep.equal([
      ['reset', 1],
      ['fin', 1],
      ['reset', 1],
    ]);
  });

  it('sends the farewell to a client whose head takes too long, and none once it is upgraded', async () => {
    const slow = await hosted('GET /', { timeouts: { frame: 100 }, farewell: 'bye' });
    const upgraded = await hosted(UPGRADE, { timeouts: { idle: 100 }, farewell: 'bye' });
    await Promise.all([slow.advance(100), upgraded.advance(100)]);
    expect([slow.peer.text, slow.peer.ended, slow.socket.destroyed]).to.deep.equal(['bye', 'fin', true]);
    expect([upgraded.peer.text, upgraded.peer.ended]).to.deep.equal(['', 'reset']);
  });

  it('runs timeouts.read from the answer on, and leaves no timer', async () => {
    const { response, advance, peer } = await hosted(GET, { timeouts: { read: 100 } });
    await advance(520);
    response.end();
    await advance(99);
    expect(peer.state).to.equal('active.open');
    await advance(60);
    expect(peer.state).to.equal('closed');

    const left = await hosted(GET, { timeouts: { read: 100 } });
    left.socket.setTimeout(500);
    left.peer.reset();
    await left.advance();
    expect(left.rig.timers.size).to.equal(0);
  });

  it('counts what a pipelined response holds until its turn', async () => {
    const { exchanges, acceptor, advance } = await hosted(GET + GET);
    exchanges[1].response.end(Buffer.alloc(100 * KIB));
    expect(acceptor.stats.bytesBuffered).to.be.within(100 * KIB, 101 * KIB);
    exchanges[0].response.end();
    await advance();
    expect(acceptor.stats.bytesBuffered).to.equal(0);
  });
});
