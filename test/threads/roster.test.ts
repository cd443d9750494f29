import { mock } from 'node:test';
import { expect } from 'chai';
import { Member } from '#src/pools/member.js';
import { Placement } from '#src/pools/placement.js';
import { poolSettings } from '#src/pools/pool-options.js';
import { Roster } from '#src/pools/roster.js';
import { afterTest } from '../support/cleanup.ts';

/** A worker that starts or fails at once, and answers a ping only when told to. */
class Puppet extends Member {
  load = 0;

  constructor(starts = true) {
    super(poolSettings({}));
    if (starts) this.hear(['ready']);
    else this.kill();
  }

  kill() {
    this.ended(new Error('dead'));
  }

  ping() {
    this.pinged = true;
  }
}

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
    const roster = new Roster(
      1,
      () => new Puppet(++spawned === 1),
      (error) => reported.push(error),
    );
    await roster.start();
    roster.serving[0].kill();
    await turn();
    for (let round = 0; round < 8; round++) {
      due();
      await turn();
    }
    expect(waits).to.deep.equal([100, 200, 400, 800, 1600, 3200, 6400, 10_000, 10_000]);
    await roster.stop();
    due();
    await turn();
    expect([spawned, reported.length]).to.deep.equal([9, 9]);
  });

  it('get clients evenly, also in a burst, and the least loaded gets them first', () => {
    const members = [new Puppet(), new Puppet(), new Puppet()];
    members[0].load = 6;
    const placement = new Placement(1000);
    for (let client = 0; client < 24; client++) {
      placement.find({ candidates: () => members, found: (member) => member.load++ });
    }
    for (const member of members) member.hear(['pong']);
    expect(members.map(({ load }) => load)).to.deep.equal([10, 10, 10]);
  });

  it('get no client once they have retired, though they were asked before', () => {
    const [old, successor] = [new Puppet(), new Puppet()];
    let members = [old];
    new Placement(1000).find({ candidates: () => members, found: (member) => member.load++ });
    members = [successor];
    old.hear(['pong']);
    successor.hear(['pong']);
    expect([old.load, successor.load]).to.deep.equal([0, 1]);
  });
});
