import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { listen, OptionError } from 'lastword';
import { startInspector } from 'lastword/inspect';
import { EventForwarder } from '#src/workers/processes/event-forwarder.js';
import { afterTest, scratchFolder } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { rejection, until } from '../../support/waiting.ts';
import { ask, command, hold } from '../threads/commands.ts';
import { record, start, withoutLoader } from './workers.ts';

describe('what a cluster shows', () => {
  withoutLoader();

  it('sums the stats of its workers, and keeps the counts of those that die or retire', async () => {
    const server = await start({ size: 2, overrides: { maxBuffered: 1_000_000, maxOutput: 5000 } });
    const { cluster } = server;
    const acceptor = await listen({ port: 0, handler: () => '' });
    await acceptor.close();
    expect(cluster.stats).to.have.all.keys(Object.keys(acceptor.stats));
    expect(cluster.stats).to.include({ accepted: 0, maxBuffered: 2_000_000, maxOutput: 5000 });

    const held = await Promise.all([hold(server), hold(server)]);
    for (let count = 0; count < 4; count++) await ask(server, 'who');
    await until(() => cluster.stats.endings.clean === 4);
    expect(cluster.stats).to.include({ accepted: 6, open: 2, bytesRead: 26 });
    expect(cluster.stats.states['active.open']).to.equal(2);

    const events = record(cluster.notableEvents$);
    const victim = parseInt(held[0].who);
    const lost = held.filter(({ who }) => parseInt(who) === victim).length;
    process.kill(victim, 'SIGKILL');
    await until(() => events.length === 3);
    const successor = cluster.pids.find((pid) => pid === events[1].worker);
    expect(events).to.deep.equal([
      { type: 'worker.died', worker: victim, connections: lost, error: server.faults.pop() },
      { type: 'worker.started', worker: successor },
      { type: 'worker.replaced', worker: successor, previous: victim },
    ]);
    expect(cluster.workers).to.deep.equal({ size: 2, running: 2, blocked: 0, died: 1 });

    for (const { client } of held) client.end();
    await ask(server, 'who');
    await cluster.restart({ size: 1 });
    await cluster.close();
    expect(cluster.stats).to.include({ accepted: 7, activated: 7, open: 0, bytesRead: 30 });
    expect(cluster.stats.endings).to.include({ clean: 7 - lost, aborted: lost });
  });

  it('sums the states of protocol machines, on a Unix socket with a mode', async () => {
    const path = join(scratchFolder(), 'socket');
    const server = await start({ path, mode: 0o640, size: 2 });
    expect(statSync(path).mode & 0o777).to.equal(0o640);
    await Promise.all([1, 2, 3].map(() => command(server, 'machine')));
    await until(() => server.cluster.stats.protocolStates.asking === 3);
    await server.cluster.close({ timeout: 0 });
    expect(server.cluster.stats.protocolStates).to.deep.equal({});
  });

  it("gives its workers' events as plain data, or only the notable ones", async () => {
    const server = await start({ size: 1, args: { quiet: true, options: { maxConnections: 1 } } });
    const { cluster } = server;
    const [worker] = cluster.pids;
    const states = record(cluster.state$);
    const notable = record(cluster.notableEvents$);
    await ask(server, 'who');
    const { client } = await hold(server);
    const refused = await server.dial();
    const remote = { address: '127.0.0.1', port: refused.socket.localPort };
    await refused.finish();
    await until(() => cluster.state === 'listening.full');
    client.reset();
    await until(() => notable.length === 2 && cluster.state === 'listening.accepting');
    expect(notable[0]).to.deep.equal({ type: 'connection.refused', reason: 'full', id: 3, remote, worker });
    expect(notable[1].outcome).to.include({ ending: 'reset' });

    const all = record(cluster.events$);
    await (await command(server, 'throw')).finish();
    await cluster.close();
    expect(all.map(({ type }) => type)).to.include.members(['connection.accepted', 'connection.transition']);
    const fault = all.find(({ type }) => type === 'error');
    expect(fault).to.include({ stage: 'serve', worker, id: 4 });
    expect(fault.error).to.be.instanceOf(RangeError).and.include({ code: 'E_X' });
    expect(all.find(({ type }) => type === 'connection.closed').outcome.error.code).to.equal('E_X');
    expect(notable.slice(2)).to.deep.equal([fault]);
    expect(states.slice(-4)).to.deep.equal(['listening.full', 'listening.accepting', 'draining', 'closed']);
    expect(record(cluster.state$)).to.deep.equal(['closed']);
  });

  it('holds one batch of events for a primary that takes none, and counts the rest', async () => {
    const acceptor = await listen({ port: 0, handler: () => '', admit: () => false });
    afterTest(() => acceptor.close({ timeout: 0 }));
    const batches = [];
    const forwarder = new EventForwarder(acceptor, (events, dropped) =>
      batches.push([events.length, dropped]),
    );
    const knock = async () => (await dial(acceptor.address())).finish();
    await knock();
    forwarder.watch('notable');
    afterTest(() => forwarder.watch('none'));
    await knock();
    await until(() => batches.length > 0);
    for (let round = 0; round < 11; round++) await Promise.all(Array.from({ length: 50 }, knock));
    expect(batches).to.deep.equal([[1, 0]]);
    forwarder.onTaken();
    await until(() => batches.length > 1);
    expect(batches[1]).to.deep.equal([500, 50]);
  });

  it('shows every worker in one viewer, and takes no other inspector', async () => {
    const viewer = await startInspector();
    afterTest(() => viewer.close());
    const server = await start({ size: 2, inspect: viewer.inspect });
    const view = async () => (await fetch(new URL('view', viewer.url))).text();
    const shows = async (clients) => {
      const text = await view();
      return clients.every(({ client }) => text.includes(`${client.socket.localPort}`));
    };
    const held = await Promise.all([hold(server), hold(server)]);
    await until(() => shows(held));
    const old = server.cluster.pids;
    for (const pid of old) expect(await view()).to.include(`worker ${pid}`);
    for (const { client } of held) client.end();
    await server.cluster.restart();
    const later = await hold(server);
    await until(() => shows([later]));
    expect(await view()).not.to.include(`worker ${old[0]}`);

    expect(await rejection(start({ inspect: () => undefined })))
      .to.be.instanceOf(OptionError)
      .and.include({ option: 'inspect' });
  });
});
