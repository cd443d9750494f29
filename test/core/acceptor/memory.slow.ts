import { join } from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../../support/cleanup.ts';
import { launchNode } from '../../support/process.ts';

describe('an acceptor', () => {
  it('keeps nothing of 50,000 clients that came and went', async function () {
    this.timeout(120_000);
    const run = launchNode('test/fixtures/churn.js', [join(scratchFolder(), 'socket')], {
      flags: ['--expose-gc'],
    });
    expect(await run.exited, run.stderr).to.equal(0);
    const { growth, ...rest } = JSON.parse(run.stdout);
    expect(rest).to.deep.equal({ retained: false, clean: 50_000 });
    expect(growth / 45_000, 'bytes for each client').to.be.below(16);
  });
});
