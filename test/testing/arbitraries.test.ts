import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { lines, respond } from 'lastword';
import {
  awkwardPeers,
  halfClosingPeers,
  play,
  resettingPeers,
  slowPeers,
  splitPeers,
} from 'lastword/testing';
import { scratchFolder } from '../support/cleanup.ts';
import { launch, launchNode, root } from '../support/process.ts';

const INPUT = 'héllo\nwörld\n';
const shout = respond(lines(), (line) => line.toUpperCase());

const check = (peers, handler, test, options) =>
  fc.check(
    fc.asyncProperty(peers, async (peer) => test(await play(handler, peer))),
    { seed: 1, numRuns: 40, ...options },
  );

describe('the arbitraries', () => {
  it('send the whole input and read the whole answer, unless they reset', async () => {
    const whole = ({ text, outcome }) => text === INPUT.toUpperCase() && outcome.ending === 'clean';
    expect(await check(awkwardPeers(INPUT), shout, whole, { numRuns: 100 })).to.include({ failed: false });
  });

  it('find a handler that decodes each chunk alone, shrink to one cut, and replay by seed and path', async () => {
    const handler = async function* (connection) {
      for await (const chunk of connection) yield chunk.toString();
    };
    const intact = ({ text }) => text === INPUT;
    const found = await check(splitPeers(INPUT), handler, intact);
    expect(found.counterexample[0].steps.filter((step) => step.write)).to.have.length(2);
    const again = await check(splitPeers(INPUT), handler, intact, { path: found.counterexamplePath });
    expect([again.numRuns, again.counterexample]).to.deep.equal([1, found.counterexample]);
  });

  it('find a timeout that only a slow peer trips', async () => {
    const server = { handler: shout, timeouts: { idle: 300 } };
    const answered = ({ text }) => text === INPUT.toUpperCase();
    expect(await check(splitPeers(INPUT), server, answered)).to.include({ failed: false });
    const { counterexample } = await check(slowPeers(INPUT), server, answered);
    expect(counterexample[0].steps.slice(0, 2)).to.deep.equal(['pause', { wait: 301 }]);
  });

  it("find a handler that takes the peer's FIN for its leaving", async () => {
    const handler = (connection) => {
      connection.data$.subscribe({ complete: () => connection.abort() });
      connection.write('late'.repeat(50_000));
    };
    const whole = ({ bytes }) => bytes.length === 200_000;
    expect(await check(splitPeers(INPUT), handler, whole, { numRuns: 5 })).to.include({ failed: false });
    expect(await check(halfClosingPeers(INPUT), handler, whole)).to.include({ failed: true });
  });

  it('reset after any part of the input, and never end it', async () => {
    const lengths = new Set();
    const reset = ({ outcome }) => lengths.add(outcome.bytesRead) && outcome.ending === 'reset';
    expect(await check(resettingPeers('a\nb'), shout, reset)).to.include({ failed: false });
    expect([...lengths]).to.have.members([0, 1, 2, 3]);
  });

  it('take input too short to cut, and name input that is no chunk', () => {
    expect(fc.sample(splitPeers(''), 1)[0].steps[0]).to.deep.equal({ write: '' });
    expect(() => awkwardPeers(['a'])).to.throw(/Invalid input/);
  });

  it('are the only part of the kit that needs fast-check', async () => {
    const folder = scratchFolder();
    for (const part of ['package.json', 'dist/src', 'dist/machines']) {
      cpSync(join(root, part), join(folder, part), {
        recursive: true,
        filter: (path) => !path.endsWith('.ts'),
      });
    }
    mkdirSync(join(folder, 'node_modules'));
    for (const name of ['rxjs', 'xstate']) {
      symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
    }
    const program = `import { play, splitPeers } from 'lastword/testing';
      console.log((await play(() => 'played', {})).text);
      try { splitPeers('x') } catch (error) { console.log(error.code, error.message) }`;
    const run = launch(process.execPath, ['--input-type=module', '-e', program], { cwd: folder });
    expect(await run.exited).to.equal(0, run.stderr);
    expect(run.stdout).to.match(/^played\nERR_MISSING_DEPENDENCY .*npm install --save-dev fast-check/);
  });
});

describe('examples/testing.ts', () => {
  it('finds that one chunk is not one message, and passes the mended handler', async () => {
    const run = launchNode('examples/testing.ts');
    expect(await run.exited).to.equal(0, run.stderr);
    expect(run.stdout).to.include('{"write":"P"},{"write":"ING\\n"}').and.include('byLine passes');
  });
});
