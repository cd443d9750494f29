import http from 'node:http';
import { expect } from 'chai';
import { hostHttp } from 'lastword/http';
import { toSocket } from 'lastword/node';
import { pair } from '../../core/simulated/stage.ts';
import { afterTest } from '../../support/cleanup.ts';
import { GET } from '../http/hosting.ts';

const POST = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nabcde';
const PATIENT = { timeouts: { halfClosed: 100 } };

async function plain(options, socketOptions) {
  const handler = (connection) => void toSocket(connection, socketOptions);
  const server = await pair({ handler, ...options });
  return { ...server, socket: toSocket(server.connection) };
}

async function hosted(first, options) {
  const exchanges = [];
  const app = http.createServer((request, response) => exchanges.push({ request, response }));
  const server = await pair({ handler: hostHttp(app), ...options }, [{ write: first }]);
  afterTest(() => (void server.acceptor.close({ timeout: 0 }), server.advance()));
  return { ...server, ...exchanges[0], exchanges };
}

describe('what is left in a hosted socket', () => {
  it('is kept for a slow reader that takes it from the connection piece by piece', async () => {
    const { socket, peer, advance } = await plain(PATIENT, { highWaterMark: 1 });
    for (const piece of 'abcdef') await advance(0, peer.write(piece));
    peer.end();
    socket.end();
    let text = '';
    for (let count = 0; count < 6; count++) {
      await advance(90);
      text += socket.read(1);
    }
    expect(text).to.equal('abcdef');
  });

  it('does not keep it open at destroySoon() once all has been written', async () => {
    const { request, advance } = await hosted(GET);
    await advance(0, request.socket.end());
    request.socket.destroySoon();
    expect(request.socket.destroyed).to.equal(true);
  });

  it("counts as discarded if it is a request behind a drain's last reply", async () => {
    const { acceptor, response, exchanges, peer, advance } = await hosted(GET);
    await advance(0, void acceptor.close());
    await advance(0, peer.write(POST));
    response.end();
    await advance(0, peer.end());
    expect([exchanges.length, peer.outcome.bytesDiscarded]).to.deep.equal([1, POST.length]);
  });

  it('counts as discarded if it is the body of an answered request whose reader has paused for good', async () => {
    const { acceptor, request, response, peer, advance } = await hosted(POST, PATIENT);
    request.on('data', () => undefined).pause();
    response.end();
    await advance(300);
    await advance(0, peer.end());
    expect([acceptor.stats.working, peer.outcome.bytesDiscarded]).to.deep.equal([0, 5]);
  });

  it('ends in an error for the reader of an upload whose answer finishes as the socket is destroyed', async () => {
    const { request, response, advance } = await hosted(POST.slice(0, -1));
    const seen = [];
    request.on('data', (chunk) => seen.push(String(chunk))).on('error', (error) => seen.push(error.code));
    await advance();
    response.end('ok');
    request.socket.destroy();
    await advance();
    expect(seen).to.deep.equal(['abcd', 'ECONNRESET']);
  });

  it('is lost at a reset with no fault reported, though nobody listens for errors', async () => {
    const { socket, peer, advance, faults } = await plain();
    await advance(0, peer.write('left'));
    await advance(0, peer.reset());
    expect([socket.errored.code, faults]).to.deep.equal(['ECONNRESET', []]);
  });
});
