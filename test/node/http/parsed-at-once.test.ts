import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import tls from 'node:tls';
import { expect } from 'chai';
import { toSocket } from 'lastword/node';
import { identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { start } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';
import { adopted, behindProxy, kinds, PROXY, trusting } from '../adopt/adopting.ts';

const SIZE = 2 << 20;
const post = (length) =>
  `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n${'a'.repeat(length)}`;
const CHUNKED =
  'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n1\r\nc\r\n0\r\n\r\n';

const adopting = (options) => async (server) => (await adopted(server, options)).port;
async function throughToSocket(server) {
  const handler = (connection) => void server.emit('connection', toSocket(connection));
  return (await start({ handler })).acceptor.address().port;
}

const plain = { create: http.createServer, connect: net.connect };
const secure = { create: https.createServer, connect: tls.connect };
const ways = {
  'lent, with a PROXY header': { ...plain, serve: adopting(behindProxy), header: PROXY },
  'lent, under TLS': { ...secure, serve: adopting(kinds.lent) },
  driven: { ...plain, serve: adopting(kinds.driven) },
  'driven, under TLS': { ...secure, serve: adopting(kinds.driven) },
  toSocket: { ...plain, serve: throughToSocket },
  'toSocket, under TLS': { ...secure, serve: throughToSocket },
};

for (const [way, { create, connect, serve, header = '' }] of Object.entries(ways)) {
  /** It writes before it has connected, so the input comes in one read with the header or the handshake's end. */
  function send(port, input) {
    const client = connect({ port, host: '127.0.0.1', ...trusting() }).on('error', () => undefined);
    afterTest(() => void client.destroy());
    client.write(header + input);
  }

  describe(`a request that is parsed in one go (${way})`, () => {
    it('holds the client back while nobody reads its body', async () => {
      const server = create({ ...identity(), highWaterMark: 1024 });
      const port = await serve(server);
      send(port, post(SIZE));
      const [request] = await once(server, 'request');
      await until(() => request.readableLength >= 1024);
      // By the end of a longer upload beside it, this one would have come whole.
      send(port, post(2 * SIZE));
      await once((await once(server, 'request'))[0].resume(), 'end');
      expect(request.readableLength).to.be.below(SIZE / 4);
      let length = 0;
      for await (const chunk of request) length += chunk.length;
      expect(length).to.equal(SIZE);
    });

    it('can be answered once its reader has given up', async () => {
      const server = create(identity());
      send(await serve(server), post(10).slice(0, -1));
      const [request, response] = await once(server, 'request');
      for await (const chunk of request) if (chunk.length > 0) break;
      await once(response.end(), 'close');
      expect(response.writableFinished).to.equal(true);
    });

    it('keeps its body for a slow reader, behind an early answer', async () => {
      const server = create(identity());
      const storing = new Promise((resolve) => {
        server.on('request', (request, response) => {
          let stored = '';
          const answered = once(response, 'finish');
          const write = (chunk, _, done) =>
            void answered.then(() => setImmediate(done, null, (stored += chunk)));
          resolve(pipeline(request, new Writable({ highWaterMark: 1, write })).then(() => stored));
          response.end();
        });
      });
      send(await serve(server), CHUNKED);
      expect(await storing).to.equal('abc');
    });
  });
}
