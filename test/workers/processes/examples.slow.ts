import { expect } from 'chai';
import { startExample } from '../../support/example.ts';

async function countPrimes(file) {
  const example = await startExample(file);
  const client = await example.dial();
  client.end('100\n');
  const { text } = await client.finish();
  example.run.child.kill('SIGTERM');
  await example.exits();
  return text;
}

describe('the threads and cluster examples', () => {
  it('count primes with the same handler, and drain on SIGTERM', async () => {
    const answers = await Promise.all(['threads/main.ts', 'cluster/main.ts'].map(countPrimes));
    expect(answers).to.deep.equal(['25\n', '25\n']);
  });
});
