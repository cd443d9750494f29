import { mock } from 'node:test';
import { expect } from 'chai';
import { PoolWorker } from '#src/workers/pool/pool-worker.js';
import { LoadBalancer } from '#src/workers/pool/load-balancer.js';
import { poolSettings } from '#src/workers/pool/pool-options.js';
import { Supervisor } from '#src/workers/pool/supervisor.js';
import { afterTest } from '../../support/cleanup.ts';

/** A worker that starts or fails at once, and answers a ping only when told to. */
class Puppet extends PoolWorker {
  load = 0;

  constructor(starts = true) {
    super(poolSettings({}));
    if (starts) this.takeStatus(['ready']);
    else this.kill();
  }

  kill() {
    this.ended(new Error('dead'));
  }

  ping() {
    this.pinged = true;
  }
}

/** A client that adds to the load of the first worker that it is offered to. */
const counted = { offer: (member, _, answer) => answer(++member.load > 0), done() {} };

const turn = () => new Promise(setImmediate);

describe('the workers of a pool', () => {
  it('are replaced after a wait that doubles up to 10 seconds, and not after the stop', async () => {
    const waits = [];
    let due;
    mock.method(globalThis, 'setTimeout', (task, ms) => {
      if (ms !== poolSettings({}).startTimeout) waits.push(ms);
      due = task;
    });
    afterTest(() => mock.restoreAll());
    let spawned = 0;
    const reported = [];
    const supervisor = new Supervisor(
      1,
      () => new Puppet(++spawned === 1),
      (error) => reported.push(error),
    );
    await supervisor.start();
    supervisor.serving[0].kill();
    await turn();
    for (let round = 0; round < 8; round++) {
      due();
      await turn();
    }
    expect(waits).to.deep.equal([100, 200, 400, 800, 1600, 3200, 6400, 10_000, 10_000]);
    await supervisor.stop();
    due();
    await turn();
    expect([spawned, reported.length]).to.deep.equal([9, 9]);
  });

  it('get clients evenly, also in a burst, and the least loaded gets them first', () => {
    const members = [new Puppet(), new Puppet(), new Puppet()];
    members[0].load = 6;
    const placement = new LoadBalancer(1000, () => members);
    for (let client = 0; client < 24; client++) placement.place(counted);
    for (const member of members) member.takeStatus(['pong']);
    expect(members.map(({ load }) => load)).to.deep.equal([10, 10, 10]);
  });

  it('get no client once they have retired, though they were asked before', () => {
    const [old, successor] = [new Puppet(), new Puppet()];
    let members = [old];
    new LoadBalancer(1000, () => members).place(counted);
    members = [successor];
    old.takeStatus(['pong']);
    successor.takeStatus(['pong']);
    expect([old.load, successor.load]).to.deep.equal([0, 1]);
  });
});
