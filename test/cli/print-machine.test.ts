import { expect } from 'chai';
import * as machines from 'lastword/machines';
import { createMachine } from 'xstate';
import { HELP } from '#src/cli/command-line.js';
import { lastword } from './command.ts';

describe('lastword machine', () => {
  for (const [exported, machine] of Object.entries(machines)) {
    const name = exported.replace(/Machine$/, '');

    it(`prints ${name}, which the help names`, async () => {
      const run = lastword(['machine', name]);
      expect(await run.exited, run.stderr).to.equal(0);
      expect(createMachine(JSON.parse(run.stdout)).states).to.have.keys(Object.keys(machine.states));
      expect(/print a machine[^]*?\n\n/.exec(HELP)[0]).to.include(name);
    });
  }
});
