import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import fc from 'fast-check';
import { listen } from 'lastword';
import { hostHttp } from 'lastword/http';
import { applicationOf, digest, encode, playClient, readers, replyTo } from './exchange-script.ts';

/** A longer run sets `LASTWORD_HTTP_CASES`. Without it and the seed, every run is the same. */
const seeded = {
  seed: Number(process.env.LASTWORD_SEED ?? 1),
  numRuns: Number(process.env.LASTWORD_HTTP_CASES ?? 100),
  endOnFailure: process.env.LASTWORD_SHRINK === 'no',
};
const holds = (arbitrary, check) => fc.assert(fc.asyncProperty(arbitrary, check), seeded);

/** On both sides of the streams' high-water marks, of one read from the kernel, and of the outbox's mark. */
const size = fc.constantFrom(1, 100, 10_000, 17_000, 70_000, 300_000);

const scripts = fc.record({
  requests: fc.array(
    fc.record({
      pieces: fc.array(size, { maxLength: 5 }),
      delay: fc.constantFrom(0, 0, 5),
      chunked: fc.boolean(),
      expects: fc.boolean(),
      reader: fc.constantFrom(...Object.keys(readers)),
      answers: fc.constantFrom('early', 'afterBody', 'unread'),
      replySize: size,
      streamed: fc.boolean(),
    }),
    { minLength: 1, maxLength: 4 },
  ),
  pipelined: fc.boolean(),
  writeSize: fc.constantFrom(2 ** 30, 5000, 7),
  readsSlowly: fc.boolean(),
  ending: fc.constantFrom('afterReplies', 'header', 'halfClose'),
});

const hosts = {
  async node(server) {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return { port: server.address().port, stop: () => server.close().closeAllConnections() };
  },
  async lastword(server) {
    const acceptor = await listen({ port: 0, handler: hostHttp(server) });
    return { port: acceptor.address().port, stop: () => acceptor.close({ timeout: 0 }) };
  },
};

/** What the application and the client see. Without `httpAllowHalfOpen`, a FIN cuts the replies at no fixed place. */
async function play(host, script, { httpAllowHalfOpen }) {
  const { listener, order, seen } = applicationOf(script);
  const { port, stop } = await host(Object.assign(http.createServer(listener), { httpAllowHalfOpen }));
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), 10_000);
  try {
    const client = await playClient(port, script, abort.signal);
    const bodies = await Promise.race([seen, once(abort.signal, 'abort').then(() => 'a reader still waits')]);
    return { app: { order, bodies }, client };
  } finally {
    clearTimeout(timer);
    await stop();
  }
}

/** What an application sees if nothing is lost. */
const everything = ({ requests }) => ({
  order: requests.map((_, index) => index),
  bodies: requests.map((request) => (request.answers === 'unread' ? 'unread' : digest(encode(request).body))),
});

/**
 * node:http is no oracle where its own result is a race: it drops an upload that it answers early and closes over, or that
 * was whole before its reader came, and it can put a pipelined `100 Continue` inside a reply.
 */
function withoutRaces(script) {
  const requests = script.requests.map((request, index) => ({
    ...request,
    delay: request.answers === 'early' ? 0 : request.delay,
    expects: request.expects && !(script.pipelined && index > 0),
    answers:
      script.ending === 'header' && index === script.requests.length - 1 ? 'afterBody' : request.answers,
  }));
  return { ...script, requests };
}

describe('generated HTTP exchanges', function () {
  this.timeout(0);

  it('look the same to application and client as on node:http', () =>
    holds(scripts.map(withoutRaces), async (script) => {
      const expected = await play(hosts.node, script, { httpAllowHalfOpen: true });
      assert.deepEqual(await play(hosts.lastword, script, { httpAllowHalfOpen: true }), expected);
    }));

  it('bring every body and reply whole, also where node:http races', () =>
    holds(scripts, async (script) => {
      const { app, client } = await play(hosts.lastword, script, { httpAllowHalfOpen: false });
      assert.deepEqual(app, everything(script));
      if (script.ending === 'halfClose') return;
      assert.deepEqual(
        client.filter(({ head }) => !head.includes('100 Continue')).map(({ body }) => body),
        script.requests.map((request, index) => digest(replyTo(request, index))),
      );
    }));
});
