import { expect } from 'chai';
import { dial } from '../../support/client.ts';
import { launch, launchNode } from '../../support/process.ts';
import { until } from '../../support/waiting.ts';
import { command, hold } from '../threads/commands.ts';
import { isRunning, service } from './workers.ts';

/** It leads a process group of its own, as a job of a shell does. */
async function startPrimary() {
  const run = launchNode('test/workers/processes/modules/primary.js', [], { detached: true });
  const { address, pids } = JSON.parse((await run.prints(/.*\n/))[0]);
  return { run, pids, dial: () => dial(address) };
}

async function awaitFarewell(primary) {
  const client = await command(primary, 'farewell');
  await client.receives('waiting\n');
  return client;
}

describe("a cluster's primary", () => {
  let orphans;

  it('has its workers drain when it is killed', async () => {
    const primary = await startPrimary();
    const stuck = await command(primary, 'hang');
    await stuck.receives('hanging');
    const client = await awaitFarewell(primary);
    primary.run.child.kill('SIGKILL');
    expect((await client.finish()).text).to.equal('waiting\nfarewell');
    orphans = primary.pids;
  });

  it('drains on Ctrl-C to its process group, and exits by itself', async () => {
    const primary = await startPrimary();
    const clients = [await awaitFarewell(primary), await awaitFarewell(primary)];
    process.kill(-primary.run.child.pid, 'SIGINT');
    for (const client of clients) expect((await client.finish()).text).to.equal('waiting\nfarewell');
    expect([await primary.run.exited, primary.run.stderr]).to.deep.equal([0, '']);
    expect(primary.run.stdout).to.include('{"finished":2,"cut":0}');
  });

  it('drains once, when its program says so, after SIGTERM to every process', async () => {
    const primary = await startPrimary();
    const { client, who } = await hold(primary);
    const [busy, other] = primary.pids[0] === parseInt(who) ? primary.pids : primary.pids.toReversed();
    process.kill(-primary.run.child.pid, 'SIGTERM');
    await primary.run.prints(/terminating/);
    // A later signal to one worker alone replaces that one. After two, the first would have replaced `busy`.
    await until(() => primary.run.stdout.includes('worker.replaced') || !process.kill(other, 'SIGTERM'));
    const successor = Number((await primary.run.prints(/worker\.replaced (\d+)\n/))[1]);
    process.kill(successor, 'SIGTERM');
    await until(() => !isRunning(successor), 25_000);
    client.write('not drained\n');
    await client.receives('not drained');
    expect(isRunning(busy)).to.equal(true);
    process.kill(primary.run.child.pid, 'SIGINT');
    expect((await client.finish()).ending).to.equal('fin');
    expect([await primary.run.exited, primary.run.stderr]).to.deep.equal([0, '']);
    expect(primary.run.stdout.match(/worker\.replaced/g)).to.have.length(2);
    expect(primary.run.stdout).to.include('{"finished":1,"cut":0}');
  });

  it('can be a script on the command line, whose handlers get free ports of their own', async () => {
    const script = `
      import { listenInProcesses } from 'lastword/cluster';
      console.log((await listenInProcesses('${service}', { port: 0, size: 2 })).address().port);`;
    const run = launch(process.execPath, ['--input-type', 'module', '-e', script]);
    const port = Number((await run.prints(/(\d+)\n/))[1]);
    const primary = { dial: () => dial({ address: '127.0.0.1', port }) };
    const clients = await Promise.all([command(primary, 'passive'), command(primary, 'passive')]);
    for (const client of clients) await client.receives('\n');
    expect(clients[0].text).not.to.equal(clients[1].text);
    for (const client of clients) client.reset();
  });

  // Last, so that the other tests run during the seconds that an orphan is given.
  after('is outlived by no worker, not even a blocked one', () => until(() => !orphans?.some(isRunning)));
});
