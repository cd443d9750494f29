import { expect } from 'chai';
import { inThreads, listen } from 'lastword';
import { statusHandler } from 'lastword/status';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { until } from '../../support/waiting.ts';
import { record, start, withoutLoader } from '../processes/workers.ts';
import { ask, block, commands } from '../threads/commands.ts';

async function startThreads(options) {
  const faults = [];
  const threads = inThreads(commands, options);
  const acceptor = await listen({ port: 0, handler: threads, onError: (error) => faults.push(error) });
  afterTest(() => acceptor.close({ timeout: 0 }));
  return { threads, faults, dial: () => dial(acceptor.address()) };
}

async function readinessOf(pool) {
  const status = await listen({ port: 0, handler: statusHandler({ services: { pool } }) });
  afterTest(() => status.close({ timeout: 0 }));
  return async () => (await fetch(`http://127.0.0.1:${status.address().port}/ready`)).text();
}

for (const [kind, open] of Object.entries({ processes: start, threads: startThreads })) {
  describe(`blocked ${kind}`, () => {
    withoutLoader();

    it('are reported and not ready once all are blocked, until one runs again', async () => {
      const server = await open({ size: 2 });
      const pool = server.cluster ?? server.threads;
      const readiness = await readinessOf(pool);
      const first = await block(server);
      await until(() => pool.workers.blocked === 1);
      expect(await readiness()).to.equal('ready\n');
      const second = await block(server);
      await until(() => server.faults.length > 0);
      expect(server.faults.splice(0).map(({ code }) => code)).to.deep.equal(['ERR_WORKER_BLOCKED']);
      expect(await readiness()).to.equal('not ready\n"pool": every worker is blocked\n');
      if (server.cluster) {
        expect(pool.info()).to.match(/2\/2 processes, 2 blocked$/);
        expect(pool.state).to.equal('listening.unavailable');
      }
      for (const { release } of [first, second]) release();
      await until(() => pool.workers.blocked === 0);
      expect(await readiness()).to.equal('ready\n');
    });

    it('are replaced at blockTimeout, and the client that waited is served', async () => {
      const server = await open({ size: 1, blockTimeout: 2000 });
      const events = server.cluster && record(server.cluster.notableEvents$);
      const { who } = await block(server);
      expect(await ask(server, 'who'))
        .to.match(/^\d+\.\d+$/)
        .and.not.equal(who);
      const faults = server.faults.splice(0);
      expect(faults.map(({ code }) => code)).to.deep.equal(['ERR_WORKER_BLOCKED']);
      expect(faults[0].message).to.include('blockTimeout');
      expect((server.cluster ?? server.threads).workers.died).to.equal(1);
      const steps = ['blocked', 'died', 'started', 'replaced'].map((step) => `worker.${step}`);
      if (events) expect(events.map(({ type }) => type).slice(-4)).to.deep.equal(steps);
    });
  });
}
