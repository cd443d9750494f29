import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { identity } from '../../support/certificates.ts';
import { until } from '../../support/waiting.ts';
import { adopted, kinds } from '../adopt/adopting.ts';
import { GET, host } from './hosting.ts';

const ways = {
  hostHttp: (app) => [http.createServer(app), host],
  lent: (app) => [http.createServer(app), adopted],
  driven: (app) => [http.createServer(app), (server) => adopted(server, kinds.driven)],
  'lent TLS': (app) => [https.createServer(identity(), app), adopted],
  'driven TLS': (app) => [https.createServer(identity(), app), (server) => adopted(server, kinds.driven)],
};

const POST = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nhello';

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

  describe(`a drain's last reply (${way})`, () => {
    /** Sends `input` behind a request whose answer waits for `answer()`. */
    async function behindLastReply(input) {
      const [server, serve] = make();
      const seen = { dropped: 0 };
      server.on('dropRequest', () => seen.dropped++);
      const { dial, acceptor } = await serve(server);
      const client = await dial();
      client.write(GET);
      const [{ socket }, response] = await once(server, 'request');
      const drained = acceptor.close();
      client.write(input);
      async function answer() {
        response.end('ok');
        await client.ended;
        expect((await client.finish()).text).to.match(/^HTTP\/1.1 200 .*Connection: close.*\r\nok$/s);
        expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
      }
      return { seen, socket, acceptor, answer };
    }

    it('has the requests behind it counted as discarded', async () => {
      const { seen, acceptor, answer } = await behindLastReply(POST + GET);
      await until(() => seen.dropped === 2);
      await answer();
      const closeNotify = way.includes('TLS') ? 24 : 0;
      expect(acceptor.stats.bytesDiscarded - (POST + GET).length).to.be.oneOf([0, closeNotify]);
    });

    it('holds back a client that goes on sending requests', async () => {
      const { seen, socket, answer } = await behindLastReply(GET.repeat(20_000));
      await until(() => socket.isPaused() || seen.dropped === 20_000);
      // A socket that was still being read would take the rest in these turns.
      for (let turn = 0; turn < 20; turn++) await nextTurn();
      await answer();
      expect(seen.dropped).to.be.within(1, 10_000);
    });

    it('may be to a request whose reader has given up', async () => {
      const [server, serve] = make();
      const { dial, acceptor } = await serve(server);
      const client = await dial();
      client.write(POST.slice(0, -1));
      const [request, response] = await once(server, 'request');
      for await (const chunk of request) if (chunk.length > 0) break;
      const drained = acceptor.close();
      response.end('ok');
      await client.ended;
      expect((await client.finish()).text).to.match(/Connection: close.*ok$/s);
      expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
    });
  });
}
