import { expect } from 'chai';
import { launchNode } from '../support/process.ts';

describe('the examples', () => {
  it('loss-table: measures that lastword loses no refusal, not even as a preload, and that Node alone does', async () => {
    const run = launchNode('examples/loss-table/main.ts', ['2']);
    expect(await run.exited, run.stderr).to.equal(0);
    const counts = (name) => new RegExp(`^${name}(.*)`, 'm').exec(run.stdout)[1].match(/\d+/g).map(Number);
    expect(counts('lastword'))
      .to.have.length.above(1)
      .and.satisfy((all) => all.every((count) => count === 2));
    expect(Math.min(...counts('node:net: write, destroy'))).to.be.below(2);
    expect(Math.min(...counts('node:http app'))).to.be.below(2);
    expect(counts('the same, with the preload')).to.deep.equal(counts('lastword'));
  });
});
