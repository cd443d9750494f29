import { expect } from 'chai';
import { start } from '../../support/server.ts';
import { reaches, until } from '../../support/waiting.ts';

/** Holds up the event loop, after it has polled and before its timers run. */
async function block(ms, first) {
  await new Promise(setImmediate);
  first();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

describe('a timeout that runs out while the event loop is blocked', () => {
  it('does not close a lingering socket whose input is waiting', async () => {
    const server = await start({ handler: () => 'reply' });
    const client = await server.dial();
    await reaches(await server.connection(), 'draining.lingering');
    await block(60, () => {
      server.acceptor.update({ timeouts: { lingerIdle: 50 } });
      client.write('more');
    });
    await client.finish();
    expect(await server.outcome()).to.include({ bytesDiscarded: 4 });
  });

  it('counts output that waits for the end of the turn as traffic', async () => {
    const relay = (connection) =>
      connection.data$.mapAsync((chunk) => {
        for (const other of server.acceptor.connections) other.write(chunk);
        return '';
      });
    const server = await start({ handler: relay });
    const clients = await Promise.all([1, 2, 3, 4, 5, 6].map(() => server.dial()));
    await until(() => server.acceptor.stats.activated === clients.length);
    await block(60, () => {
      server.acceptor.update({ timeouts: { idle: 50 } });
      clients[0].write('news');
    });
    for (const index of clients.keys()) expect(await server.outcome(index)).to.include({ bytesWritten: 4 });
  });

  it('does not take a peer that has written for idle', async () => {
    const server = await start({ handler: (connection) => connection.data$ });
    const client = await server.dial();
    await reaches(await server.connection(), 'active.open');
    await block(60, () => {
      server.acceptor.update({ timeouts: { idle: 50 } });
      client.write('here');
    });
    expect(await server.outcome()).to.include({ cause: 'idle-timeout', bytesWritten: 4 });
  });
});
