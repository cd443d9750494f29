import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { connectionMachine } from 'lastword/machines';
import { createMachine } from 'xstate';
import { generate, project } from '../../scripts/diagrams/generate.ts';

const stale = (files) =>
  [...files]
    .filter(([path, text]) => readFileSync(new URL(path, project), 'utf8') !== text)
    .map(([path]) => path);

describe('the diagrams', () => {
  it('match the machines; if not, run npm run diagrams', async () => {
    const files = await generate();
    expect([...files.keys()]).to.include.members(
      ['connection', 'acceptor', 'oneshot'].map((id) => `docs/diagrams/${id}.svg`),
    );
    expect(stale(files)).to.deep.equal([]);
  });

  it('are stale once a machine gains a transition', async () => {
    const { config, implementations } = connectionMachine;
    const changed = createMachine({ ...config, on: { ...config.on, sneeze: '.closed' } }, implementations);
    expect(stale(await generate([changed]))).to.include('docs/diagrams/connection.svg');
  });
});
