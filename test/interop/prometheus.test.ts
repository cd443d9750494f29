import { spawnSync } from 'node:child_process';
import { expect } from 'chai';
import { inThreads, listen } from 'lastword';
import { statusHandler } from 'lastword/status';
import { afterTest } from '../support/cleanup.ts';
import { until } from '../support/waiting.ts';
import { start, withoutLoader } from '../workers/processes/workers.ts';
import { ask, commands } from '../workers/threads/commands.ts';

function check(input) {
  const { status, stdout, stderr, error } = spawnSync('promtool', ['check', 'metrics'], {
    input,
    encoding: 'utf8',
  });
  if (error) throw error;
  return { status, said: stdout + stderr };
}

async function open(options) {
  const acceptor = await listen({ port: 0, ...options });
  afterTest(() => acceptor.close({ timeout: 0 }));
  return acceptor;
}

describe('promtool', () => {
  withoutLoader();

  it('finds no fault in the metrics of acceptors, threads and a cluster, whatever their names', async () => {
    const server = await start({ size: 1 });
    const threads = inThreads(commands, { size: 1 });
    const acceptor = await open({ handler: threads, maxBuffered: Infinity });
    const odd = 'ü"} 1\n# \\n\r\0\ud800';
    const named = { state: 'closed', stats: { ...acceptor.stats, protocolStates: { [odd]: 1, 'a.b': 2 } } };
    const services = { cluster: server.cluster, threads, acceptor, [odd]: named };
    const status = await open({ handler: statusHandler({ services }) });
    await ask(server, 'who');
    await until(() => server.cluster.stats.endings.clean === 1);

    const page = await (await fetch(`http://127.0.0.1:${status.address().port}/metrics`)).text();
    expect(check(page)).to.deep.equal({ status: 0, said: '' });
    expect(page)
      .to.include('lastword_closed_total{service="cluster",ending="clean"} 1\n')
      .and.include('lastword_workers{service="threads",state="responsive"} 1\n')
      .and.include('lastword_max_buffered_bytes{service="acceptor"} +Inf\n');
    expect(check(page.replace('\\"', '"')).status, 'a planted fault').not.to.equal(0);
  });
});
