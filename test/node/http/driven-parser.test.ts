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
import { adopted, kinds, trusting } from '../adopt/adopting.ts';

const post = (length) => `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n`;

/** Each serves a server, and gives its port. */
const ways = {
  lent: async (server) => (await adopted(server)).port,
  driven: async (server) => (await adopted(server, kinds.driven)).port,
  toSocket: async (server) => {
    const handler = (connection) => void server.emit('connection', toSocket(connection));
    return (await start({ handler })).acceptor.address().port;
  },
};

/** It writes before it has connected, so the input comes in one read with the end of the handshake. */
function send(connect, port, input) {
  const client = connect({ port, host: '127.0.0.1', ...trusting() }).on('error', () => undefined);
  afterTest(() => void client.destroy());
  client.write(input);
  return client;
}

for (const [way, serve] of Object.entries(ways)) {
  describe(`a request that is parsed in one go (${way})`, () => {
    it('holds the client back while nobody reads its body', async () => {
      const server = https.createServer({ ...identity(), highWaterMark: 1024 });
      const port = await serve(server);
      const size = 2 << 20;
      send(tls.connect, port, post(size) + 'a'.repeat(size));
      const [request] = await once(server, 'request');
      await until(() => request.readableLength >= 1024);
      // By the end of a longer upload beside it, this one would have come whole.
      send(tls.connect, port, post(2 * size) + 'a'.repeat(2 * size));
      await once((await once(server, 'request'))[0].resume(), 'end');
      expect(request.readableLength).to.be.below(size / 4);
      let length = 0;
      for await (const chunk of request) length += chunk.length;
      expect(length).to.equal(size);
    });

    for (const [name, [create, connect]] of Object.entries({
      http: [http.createServer, net.connect],
      https: [https.createServer, tls.connect],
    })) {
      it(`keeps its body for a slow reader, behind an early answer: ${name}`, async () => {
        let stored = '';
        const storing = new Promise((resolve) => {
          const server = create(identity(), (request, response) => {
            const answered = once(response.end(), 'finish');
            const write = (chunk, _, done) => void answered.then(() => ((stored += chunk), done()));
            resolve(pipeline(request, new Writable({ highWaterMark: 1, write })));
          });
          const body = '1\r\na\r\n1\r\nb\r\n1\r\nc\r\n0\r\n\r\n';
          void serve(server).then((port) =>
            send(connect, port, `POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n${body}`),
          );
        });
        await Promise.race([storing, until(() => stored === 'abc')]);
        expect(stored).to.equal('abc');
      });
    }
  });
}
