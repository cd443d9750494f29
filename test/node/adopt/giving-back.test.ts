import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import tls from 'node:tls';
import { expect } from 'chai';
import { identity } from '../../support/certificates.ts';
import { until } from '../../support/waiting.ts';
import { adopted, kinds, trusting } from './adopting.ts';

const BODY = Buffer.alloc(1 << 20);
const quiet = (emitter) => emitter.on('error', () => undefined);
const closed = (emitter) => new Promise((resolve) => quiet(emitter).on('close', resolve));

/** Each is a server, and a client that uploads to it. TLS, node:http and node:http2 all read the handle in C++. */
const protocols = {
  http: [
    http.createServer,
    (port) => closed(http.request({ host: '127.0.0.1', port, method: 'POST', agent: false }).end(BODY)),
  ],
  https: [
    https.createServer,
    (port) =>
      closed(
        https.request({ host: '127.0.0.1', port, method: 'POST', agent: false, ...trusting() }).end(BODY),
      ),
  ],
  h2c: [http2.createServer, (port) => overHttp2(`http://127.0.0.1:${port}`)],
  h2: [http2.createSecureServer, (port) => overHttp2(`https://127.0.0.1:${port}`)],
};

async function overHttp2(url) {
  const session = quiet(http2.connect(url, trusting()));
  await closed(session.request({ ':method': 'POST' }).end(BODY).resume());
  session.destroy();
}

/** When the server destroys the socket under everything. */
const moments = {
  'at once': (_, destroy) => destroy(),
  'a turn later': (_, destroy) => setImmediate(destroy),
  'in the request': (server, destroy) => server.once('request', destroy),
  'in the body': (server, destroy) => server.once('request', (request) => request.once('data', destroy)),
  'behind a write': (server, destroy) =>
    server.once('request', (_, response) => (response.write('a'), process.nextTick(destroy))),
  'behind a long write': (server, destroy) =>
    server.once('request', (_, response) => (response.write(Buffer.alloc(16 << 20)), setImmediate(destroy))),
};

for (const [kind, options] of Object.entries(kinds)) {
  describe(`a ${kind} socket that is destroyed under its protocol`, () => {
    for (const [name, [create, upload]] of Object.entries(protocols)) {
      it(`is released at any moment: ${name}`, async () => {
        const { server, port, acceptor } = await adopted(create(identity()), options);
        server.on('request', (request, response) => [request, response].forEach(quiet));
        for (const moment of Object.values(moments)) {
          server.once('connection', (socket) => moment(server, () => socket.destroy()));
          await Promise.all([upload(port), once(server, 'connection').then(([socket]) => closed(socket))]);
        }
        await until(() => acceptor.connections.size === 0);
        expect(acceptor.stats.accepted).to.equal(Object.keys(moments).length);
      });
    }

    it('is released from inside the handshake', async () => {
      const SNICallback = function (_, done) {
        this.destroy();
        done(null);
      };
      const { port, outcome } = await adopted(tls.createServer({ ...identity(), SNICallback }), options);
      await closed(tls.connect({ port, host: '127.0.0.1', ...trusting() }));
      expect(await outcome()).to.include({ cause: 'close' });
    });
  });
}
