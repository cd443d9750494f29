import { expect } from 'chai';
import { MiB, pattern } from '../../support/bytes.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start, transports } from '../../support/server.ts';
import { deferred, reaches, until } from '../../support/waiting.ts';

const echo = (connection) => connection.data$;
const refusal = (_peer, reason) => reason;

/** Connects clients one after another, so that their order is known. */
async function arrive(server, count, options) {
  const clients = [];
  while (clients.length < count) {
    const index = server.acceptor.stats.accepted;
    clients.push(await server.dial(options));
    const connection = await server.connection(index);
    await until(() => !connection.state.includes('handshaking'));
  }
  return clients;
}

for (const transport of transports) {
  describe(`slots on ${transport.name}`, () => {
    it('gives the whole refusal to a client that sends 1 MiB first, every time', async () => {
      const server = await start({ handler: echo, maxConnections: 1, refusal: 'busy\n' }, transport);
      await arrive(server, 1);
      const upload = pattern(MiB);
      for (let round = 0; round < 25; round++) {
        const client = await server.dial({ paused: true });
        expect(await client.write(upload)).to.equal(true);
        client.socket.resume();
        expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'busy\n' });
        expect(await server.outcome(round)).to.include({
          cause: 'refused',
          ending: 'clean',
          bytesDiscarded: MiB,
        });
      }
    });

    it('gets a slot back after a FIN and after a reset', async () => {
      const server = await start({ handler: echo, maxConnections: 1 }, transport);
      for (const leave of [
        (client) => client.end(),
        (client) => (transport.hasReset ? client.reset() : client.plain.destroy()),
      ]) {
        const [client] = await arrive(server, 1);
        expect(server.acceptor.state).to.equal('listening.full');
        leave(client);
        await reaches(server.acceptor, 'listening.accepting');
      }
      expect(server.acceptor.stats).to.include({ activated: 2, slotsUsed: 0 });
    });

    it('serves those who wait in order, with all that they sent', async () => {
      const server = await start({ handler: echo, maxConnections: 1, queue: { max: 3 }, refusal }, transport);
      const [first, ...waiting] = await arrive(server, 4);
      waiting.forEach((client, index) => client.end(`client ${index}`));
      expect((await (await server.dial()).finish()).text).to.equal('full');
      expect(server.acceptor.stats.states).to.include({ 'accepting.waiting': 3 });
      expect(server.acceptor.stats.bytesRead).to.equal(0);
      first.end();
      for (const [index, client] of waiting.entries())
        expect((await client.finish()).text).to.equal(`client ${index}`);
      const ids = server.ofType('connection.activated').map(({ connection }) => connection.id);
      expect(ids)
        .to.have.length(4)
        .and.deep.equal(ids.toSorted((a, b) => a - b));
    });
  });
}

describe('slots', () => {
  it('refuses with nothing but a lingering close by default', async () => {
    const server = await start({ handler: echo, maxConnections: 1 });
    const [, refused] = await arrive(server, 2);
    expect(await refused.finish()).to.deep.equal({ ending: 'fin', text: '' });
  });

  it('holds a slot while flushing, and not while lingering', async () => {
    const server = await start({ handler: () => pattern(24 * MiB), maxConnections: 1 });
    const client = await server.dial({ paused: true });
    const connection = await server.connection();
    expect([connection.state, server.acceptor.state]).to.deep.equal(['draining.flushing', 'listening.full']);
    client.socket.resume();
    await reaches(connection, 'draining.lingering');
    expect(server.acceptor.state).to.equal('listening.accepting');
  });

  it('refuses a client that has waited too long', async () => {
    const clock = new ManualClock();
    const server = await start({
      clock,
      handler: echo,
      maxConnections: 1,
      queue: { max: 1, timeout: 500 },
      refusal,
    });
    const [, waiting] = await arrive(server, 2);
    clock.advance(499);
    expect((await server.connection(1)).state).to.equal('accepting.waiting');
    clock.advance(1);
    expect((await waiting.finish()).text).to.equal('queue-timeout');
  });

  it('takes a burst whole, and never exceeds its slots', async () => {
    let most = 0;
    const handler = () => {
      most = Math.max(most, server.acceptor.stats.slotsUsed);
      return new Promise((resolve) => setTimeout(resolve, 1, 'served'));
    };
    const server = await start({ handler, maxConnections: 3, queue: { max: 200 } });
    const results = await Promise.all(
      Array.from({ length: 200 }, async () => (await server.dial()).finish()),
    );
    expect(results.filter(({ text }) => text === 'served')).to.have.length(200);
    expect(most).to.be.within(1, 3);
  });

  it('caps the clients of one address, those who wait included', async () => {
    const options = {
      handler: echo,
      maxConnections: 1,
      queue: { max: 9 },
      maxConnectionsPerAddress: 2,
      refusal,
    };
    const server = await start(options);
    const [first, , third] = await arrive(server, 3);
    expect((await third.finish()).text).to.equal('address-limit');
    if (process.platform === 'linux') {
      await arrive(server, 1, { localAddress: '127.0.0.2' });
      expect((await server.connection(3)).state).to.equal('accepting.waiting');
    }
    first.end();
    await until(() => server.acceptor.stats.activated === 2);
    await arrive(server, 1);
    expect(server.acceptor.stats.refused['address-limit']).to.equal(1);
  });
});

describe('admit', () => {
  it('sees the peer, and may take its time', async () => {
    const answer = deferred();
    const peers = [];
    const server = await start({ handler: echo, admit: (peer) => (peers.push(peer), answer.promise) });
    const client = await server.dial();
    client.end('early');
    expect((await server.connection()).state).to.equal('accepting.handshaking.admission');
    answer.resolve(true);
    expect(peers).to.deep.equal([{ address: '127.0.0.1', port: client.socket.localPort }]);
    expect((await client.finish()).text).to.equal('early');
  });

  it('refuses on false', async () => {
    const server = await start({ handler: echo, admit: () => false, refusal });
    expect((await (await server.dial()).finish()).text).to.equal('denied');
    expect(server.acceptor.stats.activated).to.equal(0);
  });

  for (const [name, admit] of Object.entries({
    throws: () => JSON.parse('{'),
    rejects: async () => JSON.parse('{'),
    'forgets to answer': () => undefined,
  })) {
    it(`keeps the client out, with one report, when it ${name}`, async () => {
      const server = await start({ handler: echo, admit, refusal });
      expect((await (await server.dial()).finish()).text).to.equal('denied');
      expect(server.takeFaults().map(({ stage }) => stage)).to.deep.equal(['accept']);
    });
  }

  it('is cut short by the handshake timeout', async () => {
    const clock = new ManualClock();
    const server = await start({ clock, handler: echo, admit: () => new Promise(() => undefined) });
    await server.dial();
    await server.connection();
    clock.advance(10_000);
    expect(await server.outcome()).to.include({ cause: 'handshake-timeout' });
  });

  for (const [name, faulty] of Object.entries({
    throws: () => JSON.parse('{'),
    'returns a number': () => 503,
  })) {
    it(`still closes gently when the refusal ${name}`, async () => {
      const server = await start({ handler: echo, admit: () => false, refusal: faulty });
      expect(await (await server.dial()).finish()).to.deep.equal({ ending: 'fin', text: '' });
      expect(server.takeFaults().map(({ stage }) => stage)).to.deep.equal(['accept']);
    });
  }
});

describe('suspend and resume', () => {
  it('parks clients unread while live ones go on, and serves them on resume', async () => {
    const server = await start({ handler: echo });
    const [live] = await arrive(server, 1);
    server.acceptor.suspend();
    const [parked] = await arrive(server, 1);
    parked.end('parked');
    live.write('live');
    await live.receives('live');
    expect(server.acceptor.stats).to.include({ activated: 1, bytesRead: 4 });
    server.acceptor.resume();
    expect((await parked.finish()).text).to.equal('parked');
  });

  it('parks no more than the backlog', async () => {
    const server = await start({ handler: echo, backlog: 2, refusal });
    server.acceptor.suspend();
    const [, , third] = await arrive(server, 3);
    expect((await third.finish()).text).to.equal('suspended');
  });

  it('lets parked clients keep their place when resume finds too few slots', async () => {
    const server = await start({ handler: echo, maxConnections: 1 });
    server.acceptor.suspend();
    const clients = await arrive(server, 3);
    server.acceptor.resume();
    expect(server.acceptor.stats).to.include({ slotsUsed: 1, open: 3 });
    for (const client of clients) client.end('x');
    for (const client of clients) expect((await client.finish()).text).to.equal('x');
  });

  it('can pause live connections with their timeouts, and loses no byte', async () => {
    const clock = new ManualClock();
    const server = await start({ clock, handler: echo, timeouts: { idle: 1000 } });
    const [client, silent] = await arrive(server, 2);
    server.acceptor.suspend({ connections: true });
    const upload = pattern(MiB);
    client.end(upload);
    await until(() => server.acceptor.stats.bytesRead > 0);
    clock.advance(3_600_000);
    expect(server.acceptor.stats).to.include({ open: 2, bytesWritten: 0 });
    server.acceptor.resume();
    await client.ended;
    expect(client.bytes.equals(upload)).to.equal(true);
    clock.advance(999);
    expect((await server.connection(1)).state).to.equal('active.open');
    clock.advance(1);
    expect(await silent.ended).to.equal('reset');
  });

  it('lets paused connections finish when the acceptor closes', async () => {
    const server = await start({ handler: echo });
    const [client] = await arrive(server, 1);
    server.acceptor.suspend({ connections: true });
    client.end('held');
    expect(await server.acceptor.close()).to.deep.equal({ finished: 1, cut: 0 });
    expect((await client.finish()).text).to.equal('held');
  });
});

describe('update', () => {
  it('raises the limit for those who wait, and lowers it without dropping anybody', async () => {
    const server = await start({ handler: echo, maxConnections: 1, queue: { max: 5 } });
    await arrive(server, 3);
    server.acceptor.update({ maxConnections: 5 });
    expect([server.acceptor.state, server.acceptor.stats.slotsUsed]).to.deep.equal([
      'listening.accepting',
      3,
    ]);
    server.acceptor.update({ maxConnections: 2 });
    expect([server.acceptor.state, server.acceptor.stats.slotsUsed]).to.deep.equal(['listening.full', 3]);
  });

  it('changes the timeouts of live connections, key by key', async () => {
    const clock = new ManualClock();
    const server = await start({ clock, handler: echo, timeouts: { linger: 77 } });
    await arrive(server, 1);
    clock.advance(5000);
    server.acceptor.update({ timeouts: { idle: 100 } });
    clock.advance(99);
    expect(server.acceptor.stats.open, 'a new idle timeout counts from now').to.equal(1);
    expect(server.acceptor.dump().timeouts).to.include({ idle: 100, linger: 77 });
    clock.advance(1);
    expect(await server.outcome()).to.include({ cause: 'idle-timeout' });
  });

  it('counts clients that came before a cap on their address', async () => {
    const server = await start({ handler: echo, refusal });
    await arrive(server, 2);
    server.acceptor.update({ maxConnectionsPerAddress: 2 });
    expect((await (await server.dial()).finish()).text).to.equal('address-limit');
  });

  it('changes nothing when a value is wrong, or cannot change', async () => {
    const { acceptor } = await start({ handler: echo, maxConnections: 4 });
    expect(() => acceptor.update({ maxConnections: 9, tls: {} })).to.throw(/Invalid tls/);
    expect(() => acceptor.update({ port: 1 })).to.throw(/Invalid port/);
    expect(acceptor.dump().maxConnections).to.equal(4);
  });
});
