import { expect } from 'chai';
import { listen } from 'lastword';
import { remoteInspectionOf } from '#src/core/actor-tree/remote-inspection.js';
import { afterTest } from '../support/cleanup.ts';
import { until } from '../support/waiting.ts';
import { openViewer } from './asking.ts';
import { startClerks } from './clerks.ts';
import { crowd } from './crowd.ts';

/** A worker in this process, behind a channel that clones. */
async function addWorker(viewer, name) {
  const remote = remoteInspectionOf(viewer.inspect);
  const { inspect, answer } = (await import(remote.workerModule)).startWorkerInspection();
  const { network, arrive } = crowd();
  const acceptor = await listen({
    name: 'door',
    port: 0,
    network,
    inspect,
    handler: (connection) => connection.data$,
  });
  afterTest(() => acceptor.close({ timeout: 0 }));
  const worker = {
    arrive,
    asked: 0,
    ask: async (request) => structuredClone(answer(structuredClone(request))),
  };
  const remove = remote.addWorker(name, (request) => (worker.asked++, worker.ask(request)));
  return Object.assign(worker, { remove });
}

describe('one viewer for all workers', () => {
  it('pages through their connections as one list, and narrows it to a worker', async () => {
    const viewer = await openViewer();
    const workers = [await addWorker(viewer, 'one'), await addWorker(viewer, 'two')];
    for (let count = 0; count < 250; count++) workers[count % 5 === 0 ? 0 : 1].arrive();
    const first = await viewer.viewWhen(({ states }) => states['active.open'] === 250);
    const rows = [first, await viewer.view({ offset: 100 }), await viewer.view({ offset: 9999 })].flatMap(
      (view) => view.rows,
    );
    expect(rows.map(({ id }) => rows[0].id - id)).to.deep.equal([...Array(250).keys()]);
    expect(first.acceptors).to.have.length(1);
    expect(first.acceptors[0]).to.deep.include({ live: 250, states: { 'listening.accepting': 2 } });
    expect(await viewer.view({ worker: 'one', acceptor: first.acceptors[0].key })).to.include({
      matching: 50,
    });

    workers[0].remove();
    expect(await viewer.view({ worker: 'one', acceptor: 'gone' })).to.include({ matching: 200 });
  });

  it('piles up no questions for a silent worker, and asks again once one seems lost', async () => {
    const viewer = await openViewer();
    const [silent, failing, sound] = [
      await addWorker(viewer, 'a'),
      await addWorker(viewer, 'b'),
      await addWorker(viewer, 'c'),
    ];
    const { ask } = silent;
    silent.ask = () => new Promise(() => undefined);
    failing.ask = () => Promise.reject(new Error('The channel is closed.'));
    for (const worker of [silent, failing, sound]) worker.arrive();
    await Promise.all(Array.from({ length: 10 }, () => viewer.view()));
    const { rows, workers } = await viewer.viewWhen(({ rows }) => rows.length > 0);
    expect([rows.map(({ worker }) => worker), workers.map(({ shown }) => shown)]).to.deep.equal([
      ['c'],
      [false, false, true],
    ]);
    expect(silent.asked).to.be.below(4);

    silent.ask = ask;
    await viewer.viewWhen(({ rows }) => rows.length === 2);
  });

  it('shows a real cluster, while a worker is blocked and after one is killed', async () => {
    const { inspect, get, view, viewWhen } = await openViewer();
    const { clients, block } = await startClerks(inspect);
    const answering = ({ workers }) => workers.filter(({ silent }) => silent === undefined).length;
    const all = await viewWhen(
      (view) => answering(view) === 2 && view.machines[0]?.states.greeted === clients.length,
    );
    expect([
      all.machines.length,
      all.acceptors.length,
      new Set(all.rows.map(({ worker }) => worker)).size,
    ]).to.deep.equal([1, 1, 2]);
    // Each worker counts from 1.
    for (const { key, peer } of all.rows)
      expect((await viewWhen(({ chosen }) => chosen, { chosen: key })).chosen.peer).to.equal(peer);
    const { sources } = await get('journal');
    const journals = [];
    for (const source of sources)
      await until(async () => (journals[sources.indexOf(source)] = await get('journal', { source })));
    const sessions = journals.flatMap(({ entries }) => entries.map(({ actor }) => actor.sessionId));
    expect(new Set(sessions).size).to.equal(2 + 2 * clients.length);

    const free = block();
    await viewWhen((view) => answering(view) === 1 && view.matching === clients.length);
    await until(
      async () =>
        (await get('chart', { machine: all.machines[0].key }).catch(() => undefined))?.root.name === 'clerk',
    );
    free();
    await viewWhen((view) => answering(view) === 2);

    process.kill(Number(clients[0].text), 'SIGKILL');
    await viewWhen(({ workers }) => workers.every(({ name }) => name !== `worker ${clients[0].text.trim()}`));
    await viewWhen(({ matching }) => matching === 1);
    expect((await view()).rows[0].peer).to.equal(`127.0.0.1:${clients.at(-1).socket.localPort}`);
  });
});
