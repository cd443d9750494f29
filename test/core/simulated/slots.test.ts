import { expect } from 'chai';
import { STAND_IN_TLS } from '../../support/probe.ts';
import { record, stage } from './stage.ts';

const [SERVED, WAITS] = ['active.open', 'accepting.waiting'];
const fates = (peers) => peers.map((peer) => peer.refusal ?? peer.state);

async function crowd({ join }, count, address) {
  const peers = [];
  while (peers.length < count) peers.push(await join([], address));
  return peers;
}

describe("a simulated acceptor's slots", () => {
  it('refuse at once when full, and come back when a connection lingers', async () => {
    const server = await stage({ maxConnections: 1, refusal: 'busy' });
    const states = record(server.acceptor.state$);
    const peers = await crowd(server, 2);
    expect([fates(peers), peers[1].text]).to.deep.equal([[SERVED, 'full'], 'busy']);
    await server.advance(peers[0].connection.close());
    expect(states).to.deep.equal(['listening.accepting', 'listening.full', 'listening.accepting']);
  });

  it('stay full, with no change of state, while the limit is lowered', async () => {
    const server = await stage({ maxConnections: 2 });
    await crowd(server, 2);
    const states = record(server.acceptor.state$);
    server.acceptor.update({ maxConnections: 1 });
    expect(states).to.deep.equal(['listening.full']);
  });

  it('go to those who wait, in order, until the queue times out', async () => {
    const server = await stage({ maxConnections: 1, queue: { max: 3 } });
    const peers = await crowd(server, 5);
    await server.advance(peers[1].connection.abort());
    await server.advance(59_999, peers[0].reset());
    expect(fates(peers)).to.deep.equal(['closed', 'closed', SERVED, WAITS, 'full']);
    await server.advance(1);
    expect(peers[3].refusal).to.equal('queue-timeout');
  });

  it('are withheld while suspended, when up to the backlog wait unread', async () => {
    const server = await stage({ maxConnections: 2, backlog: 3 });
    server.acceptor.suspend();
    const peers = await crowd(server, 4);
    expect([fates(peers), peers[0].transport.calls]).to.deep.equal([[WAITS, WAITS, WAITS, 'suspended'], []]);
    server.acceptor.resume();
    expect(fates(peers)).to.deep.equal([SERVED, SERVED, WAITS, 'suspended']);
    server.acceptor.update({ maxConnections: 3 });
    expect(peers[2].state).to.equal(SERVED);
    await server.advance();
  });

  it('leave live connections running through a plain suspend', async () => {
    const { acceptor, join, advance } = await stage({ handler: ({ data$ }) => data$ });
    const peer = await join();
    acceptor.suspend();
    await advance(peer.write('a'));
    expect(peer.text).to.equal('a');
  });

  it('are limited for each address, counting those who came before the limit', async () => {
    const server = await stage({ maxConnections: 1, queue: { max: 9 } });
    const peers = await crowd(server, 2);
    server.acceptor.update({ maxConnectionsPerAddress: 3 });
    peers.push(...(await crowd(server, 2)), await server.join([], '127.0.0.2'));
    expect(fates(peers)).to.deep.equal([SERVED, WAITS, WAITS, 'address-limit', WAITS]);
    for (const leaver of [peers[2], peers[0]]) {
      leaver.connection.abort();
      expect(fates(await crowd(server, 2))).to.deep.equal([WAITS, 'address-limit']);
    }
  });

  it('have no such limit for Unix clients, which have no address', async () => {
    const server = await stage({ path: '/sock', maxConnectionsPerAddress: 1 });
    expect(fates(await crowd(server, 2))).to.deep.equal([SERVED, SERVED]);
  });

  it('keep descriptors for refusing, and take them from the oldest lingering socket', async () => {
    const server = await stage({ socketLimit: 4, maxConnections: 9 });
    const peers = await crowd(server, 5);
    expect(fates(peers)).to.deep.equal([SERVED, SERVED, SERVED, 'descriptors', 'descriptors']);
    expect(peers[3].outcome).to.include({ cause: 'refused', ending: 'linger-timeout' });
  });

  for (const [kind, options] of Object.entries({
    PROXY: { proxyProtocol: { trust: ['127.0.0.1'] } },
    TLS: { tls: STAND_IN_TLS },
  })) {
    it(`take them from a ${kind} handshake only when nothing lingers`, async () => {
      const server = await stage({ socketLimit: 3, ...options });
      const finisher = await server.join([{ write: 'PROXY UNKNOWN\r\n' }]);
      server.rig.handshake = () => ({ after: Infinity });
      const peers = await crowd(server, 2);
      await server.advance(finisher.connection.close());
      await crowd(server, 2);
      expect([finisher, ...peers].map(({ outcome }) => outcome?.cause)).to.deep.equal([
        'close',
        'overload',
        undefined,
      ]);
    });
  }

  it('reset a newcomer when no socket can be given up', async () => {
    const server = await stage({ socketLimit: 2, admit: () => new Promise(() => undefined) });
    const peers = await crowd(server, 3);
    expect(peers.map(({ outcome }) => outcome?.cause)).to.deep.equal([undefined, undefined, 'overload']);
  });

  it('are counted in stats, by state and by reason', async () => {
    const server = await stage({ maxConnections: 2, maxBuffered: 1000, handler: ({ data$ }) => data$ });
    const { acceptor } = server;
    const zeros = (table) => Object.values(table).filter((count) => count === 0).length;
    const { states, refused, endings } = acceptor.stats;
    expect([states, refused, endings].map(zeros)).to.deep.equal([12, 7, 5]);
    const live = acceptor.connections;
    await server.join([{ write: 'abc' }, 'end']);
    const peers = [
      await server.join([{ write: 'de' }]),
      await server.join(),
      await server.join([{ write: 'f' }]),
    ];
    expect(acceptor.stats).to.deep.equal({
      ...{ accepted: 4, activated: 3, slotsUsed: 2, open: 3 },
      ...{ bytesRead: 6, bytesWritten: 5, bytesDiscarded: 1, bytesUnsent: 0 },
      ...{
        bytesQueued: 0,
        bytesBuffered: 0,
        maxOutput: 2 ** 26,
        maxBuffered: 1000,
        working: 0,
        protocolStates: {},
      },
      states: { ...states, 'active.open': 2, 'draining.lingering': 1 },
      refused: { ...refused, full: 1 },
      endings: { ...endings, clean: 1 },
    });
    expect([...live]).to.have.ordered.members(peers.map(({ connection }) => connection));
  });
});
