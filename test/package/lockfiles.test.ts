import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { toolNames } from '../../scripts/tools/tools.ts';
import { root } from '../support/process.ts';

function packagesOf(folder) {
  const { packages } = JSON.parse(readFileSync(join(root, folder, 'package-lock.json'), 'utf8'));
  return Object.entries(packages).filter(([path]) => path !== '');
}

describe('the lockfiles', () => {
  it('keep `npm ci` to 320 packages', () => {
    const fits = (list, ours) => list?.includes(ours) ?? true;
    const installed = packagesOf('.').filter(
      ([, { os, cpu }]) => fits(os, process.platform) && fits(cpu, process.arch),
    );
    expect(installed.length, 'Move a tool to scripts/tools/').to.be.within(1, 320);
  });

  for (const folder of ['.', ...toolNames().map((name) => `scripts/tools/${name}`)]) {
    it(`pin each package of ${folder} by its hash, and name no registry`, () => {
      const loose = packagesOf(folder).filter(
        ([, { resolved, integrity, inBundle }]) => resolved || !(integrity || inBundle),
      );
      expect(loose.map(([path]) => path)).to.deep.equal([]);
    });
  }
});
