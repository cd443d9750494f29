import net from 'node:net';
import tls from 'node:tls';
import { expect } from 'chai';
import { listen, listenOnce } from 'lastword';
import { certificate, identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { Client } from '../../support/client.ts';
import { block } from '../../support/frozen.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start, tcp, unix } from '../../support/server.ts';
import { deferred, reaches, until } from '../../support/waiting.ts';

const refusal = (_, reason) => reason;
const handler = () => 'served';

/** Connects clients that each send a request, and returns before the event loop can have accepted any. */
async function fillBacklog({ address, port }, count) {
  const target = port === 0 ? { path: address } : { host: address, port };
  const clients = Array.from({ length: count }, () => {
    const socket = net.connect({ ...target, allowHalfOpen: true });
    afterTest(() => socket.destroy());
    socket.write('request');
    return new Client(socket);
  });
  await new Promise(process.nextTick);
  block(20);
  return clients;
}

const heardBy = (clients) => Promise.all(clients.map((client) => client.finish()));
const refused = (count) => Array(count).fill({ ending: 'fin', text: 'shutdown' });

for (const transport of [tcp, unix]) {
  describe(`clients in the kernel's backlog on ${transport.name}`, () => {
    it('get the refusal from a drain, and are counted', async () => {
      const { acceptor } = await start({ handler, refusal }, transport);
      const clients = await fillBacklog(acceptor.address(), 30);
      expect(acceptor.stats.accepted).to.equal(0);
      const closing = acceptor.close();
      expect(await heardBy(clients)).to.deep.equal(refused(30));
      expect(await closing).to.deep.equal({ finished: 30, cut: 0 });
    });

    it('are counted by a drain that has no time for them', async () => {
      const { acceptor } = await start({ handler, refusal, clock: new ManualClock() }, transport);
      await fillBacklog(acceptor.address(), 30);
      expect(await acceptor.close({ timeout: 0 })).to.deep.equal({ finished: 0, cut: 30 });
    });

    it('get the refusal from a one-shot acceptor', async () => {
      const oneshot = await listenOnce({ ...transport.server(), refusal });
      const clients = await fillBacklog(oneshot.address(), 30);
      const closing = oneshot.close();
      expect(await heardBy(clients)).to.deep.equal(refused(30));
      await closing;
      expect(oneshot.stats).to.include({ accepted: 30, open: 0 });
    });

    it('do not keep the next acceptor from the address', async () => {
      const { acceptor, dial } = await start({ handler, refusal }, transport);
      const { address, port } = acceptor.address();
      const clients = await fillBacklog(acceptor.address(), 5);
      const closing = acceptor.close();
      const next = await listen({ ...(port === 0 ? { path: address } : { port }), handler: () => 'next' });
      afterTest(() => next.close({ timeout: 0 }));
      expect(await heardBy(clients)).to.deep.equal(refused(5));
      await closing;
      expect((await (await dial()).finish()).text).to.equal('next');
    });
  });
}

describe('clients that keep coming during a drain', () => {
  it('are counted as cut where the backlog is given up', async function () {
    if (process.platform !== 'linux') this.skip();
    const { acceptor } = await start({ handler, refusal, backlog: 8 });
    const clients = await fillBacklog(acceptor.address(), 4);
    const flood = acceptor.events$.subscribe(({ type }) => {
      if (type === 'connection.accepted')
        void fillBacklog(acceptor.address(), 1).then((more) => clients.push(...more));
    });
    const closing = acceptor.close();
    await until(() => acceptor.stats.accepted > 8);
    flood.unsubscribe();
    const heard = await heardBy(clients);
    const { finished, cut } = await closing;
    expect(finished).to.equal(heard.filter(({ text }) => text === 'shutdown').length);
    expect([finished, cut]).to.deep.equal([9, clients.length - 9]);
  });
});

describe('a client in its handshake when a drain begins', () => {
  it('finishes TLS, and gets the refusal', async () => {
    const server = await start({ handler, refusal, tls: identity() });
    const plain = net.connect({ port: server.acceptor.address().port, host: '127.0.0.1' });
    afterTest(() => plain.destroy());
    await reaches(await server.connection(), 'accepting.handshaking.tls');
    const closing = server.acceptor.close();
    const client = new Client(
      tls.connect({ socket: plain, ca: certificate().cert, servername: 'localhost' }),
      plain,
    );
    await client.receives('shutdown');
    client.end();
    expect(await closing).to.deep.equal({ finished: 1, cut: 0 });
  });

  it('finishes its PROXY header, and gets the refusal', async () => {
    const server = await start({ handler, refusal, proxyProtocol: { trust: ['127.0.0.1'] } });
    const client = await server.dial();
    await server.connection();
    const closing = server.acceptor.close();
    client.write('PROXY UNKNOWN\r\nrequest');
    expect(await heardBy([client])).to.deep.equal(refused(1));
    expect(await closing).to.deep.equal({ finished: 1, cut: 0 });
  });

  it('counts as cut if the handshake times out first', async () => {
    const clock = new ManualClock();
    const server = await start({ handler, clock, tls: identity(), timeouts: { handshake: 100 } });
    await server.dial();
    await server.connection();
    const closing = server.acceptor.close();
    clock.advance(100);
    expect(await closing).to.deep.equal({ finished: 0, cut: 1 });
  });
});

describe('a handler that works on after its socket has closed', () => {
  async function working(options) {
    const work = deferred();
    const stops = [];
    const serve = (connection) => (connection.close('accepted'), work.promise);
    const clock = new ManualClock();
    const server = await start({
      clock,
      handler: { make: () => serve, stop: () => stops.push('stop'), ...options },
    });
    await (await server.dial()).finish();
    await server.outcome();
    return { ...server, clock, work, stops };
  }

  it('is not waited for by default', async () => {
    const { acceptor } = await working();
    expect(await acceptor.close()).to.deep.equal({ finished: 0, cut: 0 });
    expect(acceptor.stats.working).to.equal(1);
  });

  for (const [asker, options, own] of [
    ['close', { waitForHandlers: true }],
    ['its strategy', {}, { waitForHandlers: true }],
  ]) {
    it(`is waited for when ${asker} asks, and the strategy stops after it`, async () => {
      const { acceptor, clock, work, stops } = await working(own);
      const closing = acceptor.close(options);
      clock.advance(9999);
      await new Promise(setImmediate);
      expect([acceptor.state, stops]).to.deep.equal(['draining', []]);
      work.resolve();
      expect(await closing).to.deep.equal({ finished: 1, cut: 0 });
      expect(stops).to.deep.equal(['stop']);
    });
  }

  it('counts as cut at the timeout, and in no later drain', async () => {
    const { acceptor, clock } = await working();
    const closing = acceptor.close({ waitForHandlers: true });
    clock.advance(10_000);
    expect(await closing).to.deep.equal({ finished: 0, cut: 1 });
    await acceptor.open();
    expect(await acceptor.close({ waitForHandlers: true })).to.deep.equal({ finished: 0, cut: 0 });
  });
});

describe('queued clients that leave', () => {
  for (const [how, leave] of Object.entries({
    FIN: (client) => client.end(),
    reset: (client) => client.reset(),
  })) {
    it(`by ${how} make room for a live one`, async () => {
      const server = await start({
        handler: ({ data$ }) => data$,
        maxConnections: 1,
        queue: { max: 5 },
        refusal,
      });
      const first = await server.dial();
      await reaches(server.acceptor, 'listening.full');
      // Three times the queue, so that its bound shows.
      for (let round = 0; round < 3; round++) {
        const clients = [];
        while (clients.length < 5) clients.push(await server.dial());
        await server.connection(5 * round + 5);
        clients.forEach(leave);
        const hasLeft = ({ state, actor }) =>
          state !== 'accepting.waiting' || actor.getSnapshot().context.peerFin;
        await until(() => [...server.acceptor.connections].every(hasLeft));
      }
      expect(server.acceptor.stats.states['accepting.waiting']).to.be.at.most(10);
      const live = await server.dial();
      expect((await server.connection(16)).state).to.equal('accepting.waiting');
      live.end('mine');
      first.end();
      expect((await live.finish()).text).to.equal('mine');
    });
  }
});
