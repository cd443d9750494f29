import http from 'node:http';
import https from 'node:https';
import { expect } from 'chai';
import { identity } from '../../support/certificates.ts';
import { adopted, kinds } from '../adopt/adopting.ts';
import { GET, host } from './hosting.ts';

const ways = {
  hostHttp: (app) => [http.createServer(app), host],
  lent: (app) => [http.createServer(app), adopted],
  driven: (app) => [http.createServer(app), (server) => adopted(server, kinds.driven)],
  'driven TLS': (app) => [https.createServer(identity(), app), (server) => adopted(server, kinds.driven)],
};

const keepAlive = (response) => response.setHeader('Connection', 'keep-alive').end('ok');

/** How the application answers, and how many of three requests it is then given. */
const answers = {
  'at once': [(response) => response.end('ok'), 1],
  later: [(response) => setImmediate(() => response.end('ok')), 1],
  'with keep-alive at once': [keepAlive, 3],
  'with keep-alive later': [(response) => setImmediate(keepAlive, response), 1],
};

for (const [way, make] of Object.entries(ways)) {
  describe(`requests that are pipelined into a drain (${way})`, () => {
    for (const [name, [answer, expected]] of Object.entries(answers)) {
      it(`are run only if they can be answered: ${name}`, async () => {
        const seen = { run: 0, dropped: 0 };
        const [server, serve] = make(({ url }, response) => {
          if (url === '/first') return response.end('first');
          seen.run++;
          answer(response);
        });
        server.on('dropRequest', () => seen.dropped++);
        const { dial, acceptor } = await serve(server);
        const client = await dial();
        client.write(GET.replace('/', '/first'));
        await client.receives('first');
        const drained = acceptor.close();
        client.write(GET.repeat(3));
        await client.ended;
        const replies = (await client.finish()).text.match(/\r\nok/g).length;
        expect({ ...seen, replies }).to.deep.equal({
          run: expected,
          replies: expected,
          dropped: 3 - expected,
        });
        expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
      });
    }
  });
}
