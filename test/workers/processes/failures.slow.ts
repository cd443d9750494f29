import { execFileSync } from 'node:child_process';
import { createSecretKey } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { listen, OptionError, StateError } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { scratchFolder } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { rejection, until } from '../../support/waiting.ts';
import { ask, block, command, hold, storeSlowly } from '../threads/commands.ts';
import { isRunning, service, start, withoutLoader } from './workers.ts';

describe('a cluster in trouble', () => {
  withoutLoader();

  it('keeps its port and its clients while no worker lives, and its workers when a restart fails', async () => {
    const broken = join(scratchFolder(), 'broken');
    const server = await start({ size: 1, args: { broken } });
    const [first] = server.cluster.pids;
    writeFileSync(broken, '');
    expect((await rejection(server.cluster.restart())).code).to.equal('E_BROKEN');
    expect(parseInt(await ask(server, 'who'))).to.equal(first);

    process.kill(first, 'SIGKILL');
    const answer = ask(server, 'who');
    await until(() => server.faults.length >= 2);
    rmSync(broken);
    expect(parseInt(await answer)).to.equal(server.cluster.pids[0]);
    const [died, ...retries] = server.faults.splice(0);
    expect(died.message).to.include(`(pid ${first}) ended with SIGKILL`);
    expect(retries[0].code).to.equal('E_BROKEN');
  });

  it('passes over a blocked worker, and cuts and kills it at the close, on a Unix socket', async () => {
    const path = join(scratchFolder(), 'socket');
    const server = await start({ path, size: 2, stopTimeout: 300 });
    const { pids } = server.cluster;
    const blocked = await block(server);
    const others = await Promise.all([1, 2, 3].map(() => hold(server)));
    expect(others.map(({ who }) => who)).not.to.include(blocked.who);

    const closing = server.cluster.close({ timeout: 60_000 });
    expect(existsSync(path)).to.equal(false);
    expect(await server.cluster.close({ timeout: 0 })).to.deep.equal({ finished: 0, cut: 4 });
    expect((await closing).cut).to.equal(4);
    expect(pids.filter(isRunning)).to.deep.equal([]);
    expect(server.faults.splice(0).map(({ code }) => code)).to.include('ERR_WORKER_STOP_TIMEOUT');
    expect(await rejection(server.cluster.restart())).to.be.instanceOf(StateError);
  });

  it('drains a worker that gets SIGTERM once its successor is ready, and closes on its signal', async () => {
    const controller = new AbortController();
    const server = await start({ size: 1, signal: controller.signal });
    const client = await command(server, 'farewell');
    await client.receives('waiting\n');
    const [old] = server.cluster.pids;
    process.kill(old, 'SIGTERM');
    expect((await client.finish()).text).to.equal('waiting\nfarewell');
    expect(server.cluster.pids).to.have.length(1).and.not.include(old);
    controller.abort();
    await until(() => server.cluster.info().includes('closed'));
  });

  it('resets and counts a client that no worker could take before the close', async () => {
    const server = await start({ size: 1, stopTimeout: 1 });
    await block(server);
    const late = await server.dial();
    // Two turns of the loop, in which the primary accepts it.
    for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
    expect(await server.cluster.close({ timeout: 0 })).to.deep.equal({ finished: 0, cut: 2 });
    expect(await late.ended).to.equal('reset');
    expect(server.faults.splice(0).map(({ code }) => code)).to.deep.equal(['ERR_WORKER_STOP_TIMEOUT']);
  });

  it("fills every worker's queue before it refuses", async () => {
    const options = { maxConnections: 1, queue: { max: 1 }, refusal: 'busy' };
    const server = await start({ size: 2, args: { options } });
    const holders = [await hold(server), await hold(server)];
    const late = await Promise.all([1, 2, 3].map(() => command(server, 'who')));
    await until(() => late.some(({ text }) => text === 'busy'));
    for (const { client } of holders) client.end();
    const answers = await Promise.all(late.map(async (client) => (await client.finish()).text));
    expect(answers).to.have.members(['busy', ...holders.map(({ who }) => who)]);
  });

  it('keeps a client until its worker has a descriptor again, or for waitTimeout', async () => {
    const server = await start({ size: 1, waitTimeout: 2000 });
    execFileSync('prlimit', [`--pid=${server.cluster.pids[0]}`, '--nofile=100']);
    const hog = await command(server, 'hog');
    await hog.receives('hogging');
    expect(await (await server.dial()).ended).to.equal('reset');
    expect(server.faults.splice(0).map(({ code }) => code)).to.deep.equal(['ERR_WORKER_UNAVAILABLE']);

    const patient = await command(server, 'who');
    hog.end();
    expect(parseInt((await patient.finish()).text)).to.equal(server.cluster.pids[0]);
  });

  it('lets a handler finish its input before its strategy stops', async () => {
    const file = join(scratchFolder(), 'stored');
    const server = await start({ size: 1, args: { stopFile: file } });
    await storeSlowly(server, file);
    await server.cluster.close();
    expect(readFileSync(file, 'utf8')).to.equal('abc.');
  });

  it('kills and reports a worker whose fini hangs, without waiting out the drain', async () => {
    const server = await start({ size: 1, stopTimeout: 100, args: { hangs: true } });
    await server.cluster.close({ timeout: 3_600_000 });
    expect(server.faults.splice(0).map(({ code }) => code)).to.deep.equal(['ERR_WORKER_STOP_TIMEOUT']);
  });

  it('rejects args that would not reach a worker whole', async () => {
    for (const value of [new SharedArrayBuffer(1), createSecretKey(Buffer.of(1))]) {
      const error = await rejection(start({ size: 1, args: { value } }));
      expect(error).to.include({ code: 'ERR_INVALID_OPTION', option: 'args' });
    }
  });

  it('leaves no port open when it cannot start', async () => {
    const taken = await listen({ port: 0, handler: () => '' });
    const { port } = taken.address();
    expect((await rejection(listenInProcesses(service, { port }))).code).to.equal('EADDRINUSE');
    await taken.close();
    const error = await rejection(
      listenInProcesses(service, { port, size: 1, args: { options: { tls: 5 } } }),
    );
    expect(error).to.be.instanceOf(OptionError).and.include({ option: 'tls' });
    expect((await rejection(dial({ address: '127.0.0.1', port }))).code).to.equal('ECONNREFUSED');
  });
});
