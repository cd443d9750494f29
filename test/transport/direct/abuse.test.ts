import { expect } from 'chai';
import { launchNode } from '../../support/process.ts';

const pairs = Number(process.env.LASTWORD_SCRIPTS ?? 60);

describe('the transport of direct()', function () {
  this.timeout(Math.max(pairs * 500, 30_000));

  it('survives calls after its release, events that throw, and a collection during a write', async () => {
    const run = launchNode('test/transport/direct/fixtures/abuse.js', ['1', String(pairs)], {
      flags: ['--expose-gc'],
      // With this, glibc writes over what is freed.
      env: { MALLOC_PERTURB_: '85' },
    });
    expect(await run.exited, run.stderr).to.equal(0);
    const { wrong, seen } = JSON.parse(run.stdout);
    expect(wrong).to.deep.equal([]);
    for (const [what, count] of Object.entries(seen)) expect(count, what).to.be.above(10);
  });
});
