import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { root } from '../support/process.ts';
import { lastword, project } from './command.ts';

const PRELUDE = `
import { fromMachine, lines, setupProtocol } from 'lastword';
import { createMachine, fromPromise, not, stateIn } from 'xstate';
const make = (bye) => setupProtocol(lines()).createMachine({
  initial: 'idle',
  states: { idle: { on: { message: { guard: not(stateIn('bye')), target: 'bye' } } }, bye },
});
const [sound, broken] = [make({ type: 'final' }), make({})];
`;

/** Runs the command in a project that has the library, or with `copies` a second copy of it and of XState. */
async function check(files, args, { copies = false } = {}) {
  const { folder } = project(files);
  const modules = join(folder, 'node_modules');
  mkdirSync(modules);
  symlinkSync(join(root, 'node_modules/rxjs'), join(modules, 'rxjs'));
  const sources = { lastword: root, xstate: join(root, 'node_modules/xstate') };
  for (const [name, source] of Object.entries(sources)) {
    if (!copies) symlinkSync(source, join(modules, name));
    for (const part of copies ? ['package.json', 'dist'] : []) {
      const filter = (path) => !/\.(map|ts|mts)$/.test(path);
      cpSync(join(source, part), join(modules, name, part), { recursive: true, filter });
    }
  }
  const run = lastword(['check', ...args], { cwd: folder });
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

const checkOne = (source, flags = [], options = {}) =>
  check({ 'machine.mjs': PRELUDE + source }, ['./machine.mjs', ...flags], options);

describe('lastword check', () => {
  it('exits with 0 for a sound machine, though its module leaves a timer', async () => {
    const { code, stdout } = await checkOne('export default sound; setInterval(() => {}, 1000);');
    expect(stdout).to.match(/^\.\/machine\.mjs \(default\): no findings in \d+ situations\n$/);
    expect(code).to.equal(0);
  });

  it('prints each finding with its trace and mend, and exits with 1', async () => {
    const { code, stdout } = await checkOne('export { broken };');
    expect(stdout).to.include(
      [
        'dead-end:bye (certain)',
        '  The machine stops in bye, and the connection stays open until a timeout.',
        '    1. the connection opens → idle',
        '    2. the peer sends a message → bye',
        "  Mend: If this is the end, give it type: 'final'.",
      ].join('\n'),
    );
    expect(code).to.equal(1);
  });

  it('checks each machine and handler once, from another copy of the library too', async () => {
    const source = `
      export const child = createMachine({});
      export const first = sound, firstAgain = fromMachine(sound), handler = fromMachine(broken);
      export const options = { handler: fromMachine(make({ on: { message: 'idle' } })) };`;
    const { code, stdout } = await checkOne(source, [], { copies: true });
    expect(stdout.match(/(?<=mjs )\(.*finding/g)).to.eql([
      '(first): no finding',
      '(handler): 1 finding',
      '(options): no finding',
    ]);
    expect(code).to.equal(1);
  });

  it('accepts a finding by name, and rejects a name that no machine has', async () => {
    const accepted = await checkOne('export { broken };', ['--accept', 'dead-end:bye']);
    expect([accepted.code, accepted.stdout.split('; ')[1]]).to.eql([0, 'accepted: dead-end:bye\n']);
    const misspelt = await checkOne('export { sound };', ['--accept', 'dead-end:bey']);
    expect(misspelt.stderr).to.include('dead-end:bey');
    expect(misspelt.code).to.equal(2);
  });

  it('takes the timeouts that the machine will run under', async () => {
    const source = "export default make({ after: { 90000: 'idle' } });";
    expect((await checkOne(source, ['--half-closed=99000'])).stdout).to.match(/1 finding[^]*cuts-drain:bye/);
    expect((await checkOne(source, ['--half-closed=99000', '--drain-timeout=99000'])).code).to.equal(0);
  });

  const unchecked = {
    'exports no machine': ['export const makeOne = make;', [], /export a machine.*export its result/],
    throws: ["export { sound }; throw new Error('no database');", [], /no database/],
    'exits with 0': ['export { broken }; process.exit(0);', [], /ended the process/],
    'never finishes loading': ['export { sound }; await new Promise(() => {});', [], /ended the process/],
    'has too large a machine': ['export { broken };', ['--max-situations', '2'], /more than 2/],
    'comes with a wrong flag': ['export { sound };', ['--drain-timeout', 'soon'], /--drain-timeout.*soon/],
  };
  for (const [title, [source, flags, complaint]] of Object.entries(unchecked)) {
    it(`exits with 2 for a module that ${title}`, async () => {
      const { code, stdout, stderr } = await checkOne(source, flags);
      expect(stderr).to.match(complaint);
      expect([code, stdout]).to.eql([2, '']);
    });
  }

  it('goes on past modules that fail to load', async () => {
    const files = { 'bad.cjs': "throw new Error('old')", 'good.mjs': `${PRELUDE} export { broken };` };
    const { code, stdout, stderr } = await check(files, ['bad.cjs', 'missing.js', 'good.mjs']);
    expect(stderr).to.match(/bad\.cjs: Error: old[^]*missing\.js.*give a file that exists/);
    expect(stdout).to.include('dead-end:bye');
    expect(code).to.equal(2);
  });

  it('passes the login example', async () => {
    const env = { ...process.env, PORT: '0', NODE_OPTIONS: '--import tsx' };
    const run = lastword(['check', 'examples/protocol-login.ts'], { cwd: root, env });
    expect(await run.exited).to.equal(0, run.stdout + run.stderr);
    expect(run.stdout).to.include('(machine): no findings');
  });
});
