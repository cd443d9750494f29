import { expect } from 'chai';
import { clients } from '../../examples/loss-table/clients.ts';
import { launchNode } from '../support/process.ts';

/** The servers run in a process of their own, so that the races are real. */
async function portOf(kind) {
  const run = launchNode('test/interop/http-server.ts', [kind]);
  return Number((await run.prints(/port (\d+)/))[1]);
}

describe('an early HTTP answer to a client that uploads 8 MiB', () => {
  for (const status of [401, 413, 503]) {
    for (const [name, client] of Object.entries(clients)) {
      it(`${status} reaches ${name} 100 times of 100`, async () => {
        expect(await client(await portOf(String(status)), 100, status)).to.equal(100);
      });
    }
  }

  it('the control: plain node:http loses its 401 to Python', async () => {
    expect(await clients['Python http.client'](await portOf('plain'), 20, 401)).to.be.below(10);
  });
});
