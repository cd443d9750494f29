import { expect } from 'chai';
import { launchNode } from '../../support/process.ts';

const permission = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

async function outputOf(args, flags = []) {
  const run = launchNode('test/workers/processes/modules/failed-start.js', args, { flags });
  expect(await run.exited, run.stderr).to.equal(0);
  return run.stdout.split(/\n+/).slice(0, -1);
}

describe('a worker whose start throws at once', () => {
  for (const [kind, code] of [
    ['processes', 'E2BIG'],
    ['threads', 'ERR_WORKER_INVALID_EXEC_ARGV'],
  ]) {
    it(`rejects the start of ${kind}, and leaves nothing behind`, async () => {
      expect(await outputOf([kind, 'start'])).to.deep.equal([code, 'done']);
    });

    it(`is reported as a replacement in ${kind}, and tried again`, async () => {
      const expected = ['SERVES', `ERR_WORKER_DIED ${code}`, 'done'];
      expect(await outputOf([kind, 'replacement'])).to.deep.equal(expected);
    });
  }

  it('rejects a restart, and the old worker serves on', async () => {
    expect(await outputOf(['processes', 'restart'])).to.deep.equal(['SERVES', 'E2BIG', 'done']);
  });

  it("rejects the start of threads that Node's permission model forbids", async () => {
    const output = await outputOf(['threads', 'forbidden'], [permission, '--allow-fs-read=*']);
    expect(output).to.deep.equal(['ERR_ACCESS_DENIED', 'done']);
  });
});
