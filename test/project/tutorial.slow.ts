import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launch, root } from '../support/process.ts';

const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8');
const [faulty, mend, tests, server] = [...page.matchAll(/^```typescript\n([^]*?)^```/gm)].map(
  ([, code]) => code,
);
const mended = `${faulty.slice(0, faulty.indexOf('    saving: {'))}${mend}  },\n});\n`;

/** The reader's folder, with links in place of `npm install`. */
function folderWith(machine) {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/lastword'));
  for (const name of ['xstate', 'fast-check', 'tsx', '@types'])
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  const files = {
    'package.json': '{"type":"module"}',
    'machine.ts': machine,
    'machine.test.ts': tests,
    'server.ts': server,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return (...args) =>
    launch(process.execPath, args, { cwd: folder, env: { PORT: '0', NODE_OPTIONS: '--import tsx' } });
}

const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const CHECK = [join(root, bin.lastword), 'check', './machine.ts'];

describe('the tutorial', function () {
  this.timeout(180_000);

  it('gets the findings that it shows', async () => {
    const run = folderWith(faulty)(...CHECK);
    expect(await run.exited, run.stderr).to.equal(1);
    expect(run.stdout)
      .to.contain('3 findings')
      .and.contain(/```text\n(dead-end[^]*?)```/.exec(page)[1]);
    for (const name of ['endless-invoke:saving', 'unhandled-failure:saving'])
      expect(run.stdout).to.contain(name);
  });

  it('passes the check, the compiler and its tests once mended', async () => {
    const node = folderWith(mended);
    const tsc = [
      join(root, 'node_modules/typescript/bin/tsc'),
      ...'--noEmit --strict --skipLibCheck --types node --module nodenext machine.test.ts server.ts'.split(
        ' ',
      ),
    ];
    for (const args of [CHECK, tsc, ['--test', 'machine.test.ts']]) {
      const run = node(...args);
      expect(await run.exited, run.stdout + run.stderr).to.equal(0);
    }
  });

  it('serves a client, and drains at Ctrl-C', async () => {
    const run = folderWith(mended)('server.ts');
    const [, port] = await run.prints(/127\.0\.0\.1:(\d+)[^]*http:/);
    const client = await dial({ address: '127.0.0.1', port: Number(port) });
    await client.write('NOTE\nmilk\n.\n');
    await client.receives('saved 1\n');
    run.child.kill('SIGINT');
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'hello\ngo on\nsaved 1\n' });
    client.end();
    expect(await run.exited).to.equal(0);
  });
});
