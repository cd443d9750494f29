import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { OptionError } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { MiB } from '../../support/bytes.ts';
import { certificate, identity } from '../../support/certificates.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { rejection, until } from '../../support/waiting.ts';
import { command, hold } from '../threads/commands.ts';
import { isRunning, service, start, withoutLoader } from './workers.ts';

describe('a cluster of processes', () => {
  withoutLoader();

  it('fills every worker before it refuses, and the refusal gets through an upload', async () => {
    const server = await start({ size: 2, args: { options: { maxConnections: 2, refusal: 'busy' } } });
    // Lingering connections hold no slot, but make their worker look the busier.
    const held = [await hold(server)];
    for (let count = 0; count < 3; count++) await (await command(server, 'who')).ended;
    held.push(...(await Promise.all([hold(server), hold(server), hold(server)])));
    const pids = held.map(({ who }) => parseInt(who));
    expect(pids).to.have.members([...server.cluster.pids, ...server.cluster.pids]);

    const late = await server.dial({ paused: true });
    expect(await late.write(Buffer.alloc(4 * MiB))).to.equal(true);
    late.socket.resume();
    expect(await late.finish()).to.deep.equal({ ending: 'fin', text: 'busy' });
    expect(server.cluster.info()).to.match(/^127\.0\.0\.1:\d+\/tcp listening 2\/2 processes$/);
  });

  it('loses no reply in a rolling restart under load, with handshakes under way', async () => {
    const log = join(scratchFolder(), 'log');
    const server = await start({ size: 2, args: { log, options: { tls: identity() } } });
    const before = server.cluster.pids;
    const served = new Set();
    let loaded = true;
    const load = async (name) => {
      for (let round = 0; loaded; round++) {
        const client = await server.dial({ tls: { ca: certificate().cert } });
        client.end(`sign\n${name} ${round}`);
        const { ending, text } = await client.finish();
        const [who, ...words] = text.split(' ');
        expect([ending, words.join(' ')]).to.deep.equal(['fin', `${name} ${round}`]);
        served.add(parseInt(who));
      }
    };
    const restart = async () => {
      await until(() => served.size === 2);
      const { cut } = await server.cluster.restart();
      await until(() => served.size === 4);
      return cut;
    };
    const [cut] = await Promise.all([restart().finally(() => (loaded = false)), ...[...'abcdef'].map(load)]);
    expect(cut).to.equal(0);
    expect([...served]).to.have.members([...before, ...server.cluster.pids]);
    expect(readFileSync(log, 'utf8')).to.equal(`${before.join('\n')}\n`);
    expect(before.filter(isRunning)).to.deep.equal([]);
  });

  it('names a wrong option', async () => {
    const wrong = { port: {}, size: { port: 0, size: 1.5 }, args: { port: 0, args: { parse: JSON.parse } } };
    for (const [option, options] of Object.entries(wrong)) {
      expect(await rejection(listenInProcesses(service, options)))
        .to.be.instanceOf(OptionError)
        .and.include({ option });
    }
  });
});
