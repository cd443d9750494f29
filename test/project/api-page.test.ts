import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { root } from '../support/process.ts';

const read = (file) => readFileSync(join(root, file), 'utf8');

describe('the API page', () => {
  it('names every export of every entry point', () => {
    const page = read('docs/api.md');
    const names = readdirSync(join(root, 'api')).flatMap((report) =>
      [...read(`api/${report}`).matchAll(/^export (?:abstract )?\w+ (\w+)/gm)].map(([, name]) => name),
    );
    expect(names).to.include.members(['listen', 'Connection', 'connectionMachine']);
    expect(names.filter((name) => !page.includes(`\`${name}\``))).to.deep.equal([]);
  });
});
