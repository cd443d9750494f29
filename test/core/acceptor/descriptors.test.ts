import { expect } from 'chai';
import { nodeNetwork } from '#src/transport/node-network.js';
import { identity } from '../../support/certificates.ts';
import { dial } from '../../support/client.ts';
import { openDescriptors } from '../../support/descriptors.ts';
import { launch } from '../../support/process.ts';
import { start } from '../../support/server.ts';
import { reaches, until } from '../../support/waiting.ts';

const limitedTo = (sockets) => ({ ...nodeNetwork, socketLimit: () => sockets });

describe('descriptors', () => {
  it('serves more than 1,024 at once', async () => {
    const server = await start({ handler: (connection) => connection.data$ });
    const clients = [];
    while (clients.length < 1100)
      clients.push(...(await Promise.all(Array.from({ length: 100 }, () => server.dial()))));
    await until(() => server.acceptor.connections.size === 1100);
    expect(openDescriptors()).to.be.above(2200);
    clients.forEach((client, index) => client.end(String(index)));
    for (const [index, client] of clients.entries())
      expect((await client.finish()).text).to.equal(String(index));
  });

  for (const [name, options] of [
    ['by default', {}],
    ['with more slots than descriptors', { maxConnections: 1000 }],
  ]) {
    it(`serves or refuses each of 200 clients with 64 descriptors, and recovers, ${name}`, async () => {
      const script = 'ulimit -n 64 && exec "$0" test/fixtures/limited-server.js "$1"';
      const run = launch('sh', ['-c', script, process.execPath, JSON.stringify(options)]);
      const address = { address: '127.0.0.1', port: Number((await run.prints(/port (\d+)/))[1]) };

      const clients = [];
      while (clients.length < 200) {
        const client = await dial(address);
        client.write('ping');
        await until(() => client.length > 0);
        clients.push(client);
      }
      const served = clients.filter(({ text }) => text === 'ping');
      expect(served.length).to.be.within(10, 50);
      expect(clients.filter(({ text }) => text === 'busy')).to.have.length(200 - served.length);
      for (const client of served) client.end('pong');
      for (const client of served) expect((await client.finish()).text).to.equal('pingpong');

      const late = await dial(address);
      late.end('again');
      expect((await late.finish()).text).to.equal('again');
      run.child.stdin.end();
      expect(await run.exited).to.equal(0);
      expect(run.stdout, 'libuv dropped nobody in silence').to.include('"accepted":201');
    });
  }

  it('gives up the oldest lingering socket first, whichever acceptor has it', async () => {
    const network = limitedTo(3);
    const [one, other] = [
      await start({ network, handler: () => 'bye' }),
      await start({ network, handler: () => 'bye' }),
    ];
    for (const [server, index] of [
      [one, 0],
      [one, 1],
      [other, 0],
      [other, 1],
    ]) {
      await server.dial();
      await reaches(await server.connection(index), 'draining.lingering');
    }
    expect(await (await one.connection(0)).closed).to.include({ ending: 'linger-timeout' });
    expect([one.acceptor.stats.open, other.acceptor.stats.open]).to.deep.equal([1, 2]);
  });

  it('gives up the oldest handshake when nothing lingers', async () => {
    const server = await start({ network: limitedTo(2), tls: identity(), handler: () => 'hi' });
    for (const index of [0, 1, 2]) {
      await server.dial();
      await server.connection(index);
    }
    expect(await (await server.connection(0)).closed).to.include({ cause: 'overload', ending: 'aborted' });
    expect(server.acceptor.stats.open).to.equal(2);
  });

  it('drops the newcomer when no socket can be given up', async () => {
    const server = await start({
      network: limitedTo(1),
      admit: () => new Promise(() => undefined),
      handler: () => 'hi',
    });
    await server.dial();
    await server.connection();
    await server.dial().catch(() => undefined);
    expect(await (await server.connection(1)).closed).to.include({ cause: 'overload' });
    expect(server.acceptor.stats.open).to.equal(1);
  });
});
