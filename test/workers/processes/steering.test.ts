import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect } from 'chai';
import { OptionError, StateError } from 'lastword';
import { overlay } from '#src/core/acceptor/acceptor-options.js';
import { Overrides } from '#src/workers/processes/overrides.js';
import { certificate, identity } from '../../support/certificates.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { rejection, until } from '../../support/waiting.ts';
import { ask, command, hold } from '../threads/commands.ts';
import { isRunning, record, start, withoutLoader } from './workers.ts';

describe('steering a cluster', () => {
  withoutLoader();

  it("lays overrides and updates over init's options, also in later workers", async () => {
    const args = { options: { maxConnections: 9, refusal: 'init' } };
    const server = await start({ size: 1, args, overrides: { maxConnections: 1, refusal: undefined } });
    const { cluster } = server;
    const refusal = async () => {
      const { client } = await hold(server);
      const words = await ask(server, 'who');
      client.end();
      await client.ended;
      return words;
    };
    expect(await refusal()).to.equal('init');
    cluster.update({ refusal: 'update' });
    expect(await refusal()).to.equal('update');
    await cluster.restart({ args });
    expect(await refusal()).to.equal('update');
    await cluster.restart({ overrides: { maxConnections: 1 } });
    expect(await refusal()).to.equal('init');

    for (const [option, value] of Object.entries({ admit: () => true, maxConnections: 0, port: 1 }))
      expect(() => cluster.update({ [option]: value })).to.throw(OptionError, option);
    expect(() => cluster.update({ tls: { key: 'no', cert: 'no' } })).to.throw(OptionError, 'tls');
  });

  it('gives a new worker the timeouts that the updates gave an old one', () => {
    const overrides = new Overrides({ timeouts: { read: 2, idle: undefined } });
    const timeouts = () => overrides.layers.reduce(overlay, { timeouts: { idle: 1 } }).timeouts;
    expect(timeouts()).to.deep.equal({ idle: 1, read: 2 });
    overrides.update({ timeouts: undefined });
    overrides.update({ timeouts: { frame: 3 } });
    expect(timeouts()).to.deep.equal({ frame: 3 });
  });

  it('lets clients wait while it is suspended, through a restart too', async () => {
    const server = await start({ size: 1, suspended: true });
    const { cluster } = server;
    const [old] = cluster.pids;
    const waitFor = (count) => until(() => cluster.stats.accepted === count);
    const clients = [await command(server, 'who')];
    await waitFor(1);
    await cluster.restart({ args: {}, timeout: 2000 });
    clients.push(await command(server, 'who'));
    await waitFor(2);
    expect([cluster.state, cluster.stats.activated]).to.deep.equal(['listening.suspended', 0]);
    expect(cluster.info()).to.include('listening.suspended 1/1');

    cluster.resume();
    const answers = await Promise.all(clients.map(async (client) => parseInt((await client.finish()).text)));
    expect(answers).to.deep.equal([old, ...cluster.pids]);
    await until(() => !isRunning(old));
    cluster.update({ queue: { max: 0 }, refusal: 'later' });
    cluster.suspend();
    expect(await ask(server, 'who')).to.equal('later');
    await cluster.close();
    expect(() => cluster.resume()).to.throw(StateError);
  });

  it('touches no worker unless the whole new release starts', async () => {
    const folder = scratchFolder();
    const server = await start({ size: 2 });
    const { cluster } = server;
    const before = cluster.pids;
    const events = record(cluster.notableEvents$);
    const { client } = await hold(server);
    const partly = cluster.restart({ args: { onlyOne: join(folder, 'first') } });
    expect((await rejection(partly)).code).to.equal('EEXIST');
    expect((await rejection(cluster.restart({ size: 0 }))).option).to.equal('size');
    client.end('still here\n');
    expect((await client.finish()).text).to.include('still here');
    expect([cluster.pids, events]).to.deep.equal([before, []]);

    const module = join(folder, 'next.mjs');
    writeFileSync(module, 'export const init = ({ word = "no args" }) => ({ handler: () => word });');
    await cluster.restart({ module, size: 1 });
    expect(await ask(server, 'who')).to.equal('no args');
    expect(cluster.workers).to.include({ size: 1, running: 1 });
    expect(before.filter(isRunning)).to.deep.equal([]);
  });

  const HEADER = 'PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n';
  const proxyProtocol = { trust: ['127.0.0.1'] };
  for (const [kind, options] of Object.entries({
    plain: () => ({}),
    'PROXY and TLS': () => ({ proxyProtocol, tls: identity() }),
  })) {
    it(`fails no ${kind} client in a restart to a new release`, async () => {
      const overrides = options();
      const module = new URL('./modules/shout.js', import.meta.url);
      const { cluster } = await start({ size: 1, overrides });
      await cluster.restart({ module });
      let served = 0;
      let loaded = true;
      const load = async () => {
        for (; loaded; served++) {
          const plain = net.connect(cluster.address().port, '127.0.0.1');
          await once(plain, 'connect');
          if (overrides.proxyProtocol) await new Promise((resolve) => plain.write(HEADER, resolve));
          const socket = overrides.tls ? tls.connect({ socket: plain, ca: certificate().cert }) : plain;
          expect(await text(socket.end('quiet\n'))).to.equal('QUIET\n');
        }
      };
      const restart = async () => {
        await until(() => served > 0);
        const results = [await cluster.restart({ size: 2 }), await cluster.restart({ size: 1 })];
        return results.map(({ cut }) => cut);
      };
      const [cuts] = await Promise.all([restart().finally(() => (loaded = false)), load(), load(), load()]);
      expect(cuts).to.deep.equal([0, 0]);
    }).timeout(120_000);
  }

  it('replaces the very worker that gets SIGTERM', async () => {
    const { cluster } = await start({ size: 2 });
    const [first, second] = cluster.pids;
    process.kill(second, 'SIGTERM');
    await until(() => !isRunning(second));
    expect(cluster.pids).to.have.length(2).and.include(first);
  });

  it('listens for SIGTERM only beside the program, so that the signal still ends the process', async () => {
    const { cluster } = await start({ size: 1 });
    const listener = () => undefined;
    expect(process.listenerCount('SIGTERM')).to.equal(0);
    process.on('SIGTERM', listener);
    await until(() => process.listenerCount('SIGTERM') === 2);
    process.off('SIGTERM', listener);
    expect(process.listenerCount('SIGTERM')).to.equal(0);
    process.on('SIGTERM', listener);
    await cluster.close();
    const left = process.listeners('SIGTERM');
    process.off('SIGTERM', listener);
    expect(left).to.deep.equal([listener]);
  });
});
