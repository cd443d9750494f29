import { expect } from 'chai';
import { direct } from 'lastword/direct';
import { nodeNetwork } from '#src/transport/node-network.js';
import { launchNode } from '../../support/process.ts';

const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';
const permissions = [PERMISSION, '--allow-fs-read=*', '--allow-net'].filter((flag) =>
  process.allowedNodeEnvironmentFlags.has(flag.split('=')[0]),
);

/** Runs an echo on `direct()` in a process of its own, after `change` has been made to Node. */
async function echoWith({ flags = [], change = '' }) {
  const run = launchNode('test/transport/direct/fixtures/echo-once.js', [change], { flags });
  expect(await run.exited, run.stderr).to.equal(0);
  return { ...JSON.parse(run.stdout), stderr: run.stderr };
}

describe('direct()', () => {
  it('is one network, and on this Node not the default one', () => {
    expect(direct()).to.equal(direct()).and.not.to.equal(nodeNetwork);
  });

  for (const flags of [['--pending-deprecation', '--throw-deprecation'], ['--no-deprecation']]) {
    it(`works and says nothing under ${flags.join(' ')}`, async () => {
      expect(await echoWith({ flags })).to.deep.equal({
        reply: 'hello',
        fellBack: false,
        warnings: [],
        silenced: flags[0] === '--no-deprecation',
        stderr: '',
      });
    });
  }

  for (const [when, options, reason] of [
    ['under the permission model', { flags: permissions }, /permission model/],
    ['on Bun', { change: 'bun' }, /Bun does not have/],
    ['on a Node that it does not know', { change: 'newer' }, /this is 99\.0\.0/],
    ['where a member is missing', { change: 'missing' }, /lack useUserBuffer/],
    ['where a write answers in another way', { change: 'write' }, /report a write in another way/],
  ]) {
    it(`falls back, and says why once, ${when}`, async () => {
      const { reply, fellBack, warnings } = await echoWith(options);
      expect([reply, fellBack, warnings.length]).to.deep.equal(['hello', true, 1]);
      expect(warnings[0]).to.match(reason);
    });
  }
});
