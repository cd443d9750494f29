import { expect } from 'chai';
import { channelOf } from '#src/core/connection/handler-channel.js';
import { pair, stage, track } from './stage.ts';

const boom = new Error('boom');

describe('the host that a simulated acceptor gives its strategy', () => {
  async function hosted(handle = () => undefined) {
    const calls = [];
    let host;
    const handler = {
      start: (_, given) => void (host = given),
      make: () => handle,
      stop: () => void calls.push('stop'),
    };
    const server = await stage({ handler });
    return { ...server, calls, host };
  }

  it('runs the last tasks once, after the handlers and before the strategy stops', async () => {
    const server = await hosted(() => server.clock.sleep(10).then(() => void server.calls.push('handler')));
    const { acceptor, host, calls, advance, clock } = server;
    host.onStop(() => clock.sleep(5).then(() => void calls.push('task')));
    await server.join([{ wait: 1 }, 'reset']);
    const closed = track(acceptor.close());
    await advance(9);
    expect([host.hasStopped, calls]).to.deep.equal([false, []]);
    await advance(6);
    expect([host.hasStopped, calls, closed.value]).to.deep.equal([
      true,
      ['handler', 'task', 'stop'],
      { finished: 1, cut: 0 },
    ]);

    await advance(0, track(acceptor.open()));
    expect(host.hasStopped).to.equal(false);
    await advance(10, track(acceptor.close()));
    expect([calls.slice(3), server.faults]).to.deep.equal([['stop'], []]);
  });

  it('reports a last task that fails, and still runs the rest', async () => {
    const { acceptor, host, calls, advance, faults } = await hosted();
    host.onStop(() => void calls.push('first'));
    host.onStop(() => {
      throw boom;
    });
    host.onStop(() => void calls.push('last'));
    await advance(0, track(acceptor.close()));
    expect([calls, faults.map(({ error }) => error)]).to.deep.equal([['first', 'last', 'stop'], [boom]]);
  });

  it('makes a drain wait for no handler unless it has a last task', async () => {
    const { acceptor, join, advance } = await hosted(() => new Promise(() => undefined));
    await join([{ wait: 1 }, 'reset']);
    const closed = track(acceptor.close());
    await advance(1);
    expect(closed.value).to.deep.equal({ finished: 1, cut: 0 });
  });

  it('shows shared actors until they are withdrawn', async () => {
    const { acceptor, host } = await hosted();
    const withdraw = host.show(() => [{ name: 'hub' }]);
    expect(acceptor.dump().sharedActors).to.deep.equal([{ name: 'hub' }]);
    withdraw();
    expect(acceptor.dump()).not.to.have.property('sharedActors');
  });
});

describe('the strategy host of a one-shot simulated acceptor', () => {
  for (const order of [
    ['port', 'socket', 'handler'],
    ['socket', 'handler', 'port'],
    ['port', 'handler', 'socket'],
  ]) {
    it(`stops after the last of ${order.join(', ')}`, async () => {
      const { acceptor, join, advance } = await stage({ oneshot: true });
      const peer = await join();
      await advance(0, track(acceptor.accept()));
      const channel = channelOf(peer.connection);
      channel.beginWork();
      let stops = 0;
      channel.host.onStop(() => void stops++);
      const ends = {
        port: () => void acceptor.close(),
        socket: () => peer.connection.abort(),
        handler: () => channel.endWork(),
      };
      const counts = [];
      for (const name of order) counts.push(await advance(0, ends[name]()).then(() => stops));
      expect(counts).to.deep.equal([0, 0, 1]);
    });
  }
});

describe('a simulated acceptor whose handler works on', () => {
  it('holds its input again once it has opened a second time', async () => {
    const { acceptor, join, advance } = await stage({ handler: () => new Promise(() => undefined) });
    await advance(0, track(acceptor.close()));
    await advance(0, track(acceptor.open()));
    const { connection } = await join([{ write: 'left' }, { wait: 1 }, 'reset']);
    await advance(1);
    await advance(1, channelOf(connection).settle());
    expect(acceptor.stats).to.include({ bytesBuffered: 4, bytesDiscarded: 0 });
  });

  it('counts it as cut only once in a drain that times out after it was lost', async () => {
    const { acceptor, connection, advance } = await pair();
    const channel = channelOf(connection);
    channel.beginWork();
    channel.beginWork();
    channel.endWork(true);
    const closed = track(acceptor.close({ timeout: 5 }));
    await advance(5);
    expect(closed.value).to.deep.equal({ finished: 0, cut: 1 });
  });
});
