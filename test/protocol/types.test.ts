import { createRequire } from 'node:module';
import { expect } from 'chai';
import { launchNode } from '../support/process.ts';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

describe('the types of a protocol machine', () => {
  it('come from its codec, and reject what the codec cannot write', async function () {
    this.timeout(90_000);
    const flags =
      '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --lib esnext --types node';
    const run = launchNode(tsc, [...flags.split(' '), 'test/protocol/types/inference.ts']);
    expect([await run.exited, run.stdout]).to.deep.equal([0, '']);
  });
});
