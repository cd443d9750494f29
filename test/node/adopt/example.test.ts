import { expect } from 'chai';
import { startExample } from '../../support/example.ts';
import { GET } from '../http/hosting.ts';

describe('the example of adopt', () => {
  it('serves, drains on SIGTERM, and exits by itself', async () => {
    const example = await startExample('adopt-fastify.ts');
    const client = await example.dial();
    client.write(GET);
    await client.receives('hello, 127.0.0.1');
    example.run.child.kill('SIGTERM');
    expect((await client.finish()).ending).to.equal('fin');
    await example.exits();
    expect(example.run.stdout).to.include('1 finished, 0 cut');
  });
});
