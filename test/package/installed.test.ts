import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { toolCommand } from '../../scripts/tools/tools.ts';
import { dial } from '../support/client.ts';
import { launch, root } from '../support/process.ts';

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => path.replace('.', 'lastword'));
const [, firstProgram] = /^```(?:ts|js)\n([^]*?)^```/m.exec(readFileSync(join(root, 'README.md'), 'utf8'));
const tsc = join(root, 'node_modules/.bin/tsc');
const publint = toolCommand('package-checks', 'publint');
const attw = toolCommand('package-checks', 'attw');

function run(cwd, command, ...args) {
  try {
    return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe', timeout: 280_000 });
  } catch (cause) {
    throw new Error(`${command} ${args.join(' ')}\n${cause.stdout}${cause.stderr}`, { cause });
  }
}

describe('the package', () => {
  let folder;
  let tarball;
  before(() => {
    folder = mkdtempSync(join(tmpdir(), 'lastword-package-'));
    tarball = join(folder, run(root, 'npm', 'pack', '--silent', '--pack-destination', folder).trim());
  });
  after(() => rmSync(folder, { recursive: true }));

  it('is clean under publint and attw', () => {
    expect(run(root, publint, '--strict', tarball)).to.include('All good');
    expect(run(root, attw, '--profile', 'esm-only', '--format', 'ascii', tarball)).to.include(
      'lastword/testing',
    );
  });

  for (const [name, source] of Object.entries({ tarball: () => tarball, git: () => `git+file://${root}` })) {
    describe(`installed from ${name} in an empty project`, () => {
      let project;
      before(() => {
        project = join(folder, name);
        mkdirSync(project);
        writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
        run(project, 'npm', 'install', '--prefer-offline', '--no-audit', source(), '@types/node@20');
      });

      it('loads every entry point, with no dependency but xstate and rxjs', () => {
        const program = entries
          .map((entry) => `console.log(Object.keys(await import('${entry}')).length > 0);`)
          .join('');
        expect(run(project, process.execPath, '--input-type=module', '-e', program)).to.equal(
          entries.map((entry) => `${entry !== 'lastword/transport'}\n`).join(''),
        );
        expect(existsSync(join(project, 'node_modules/fast-check'))).to.equal(false);
      });

      it('has a name for each type that a library would pass on', () => {
        const program = `import { listen, listenOnce, type Connection } from 'lastword';
          export const actorOf = (connection: Connection) => connection.actor;
          export const { actor, events$, stats, dump } = await listen({ port: 0, handler: () => '' });
          export const { actor: once, events$: onceEvents$ } = await listenOnce({ port: 0 });`;
        writeFileSync(join(project, 'library.ts'), program);
        run(project, tsc, '--strict', '--module', 'nodenext', '--declaration', 'library.ts');
        expect(readFileSync(join(project, 'library.d.ts'), 'utf8')).to.include('.ConnectionActor');
      });

      it("compiles the README's first program under strict, and runs it", async () => {
        writeFileSync(join(project, 'server.ts'), firstProgram.replace('7000', '0'));
        run(project, tsc, '--strict', '--module', 'nodenext', '--target', 'es2022', 'server.ts');
        const server = launch(process.execPath, ['server.js'], { cwd: project });
        const client = await dial({
          address: '127.0.0.1',
          port: Number((await server.prints(/:(\d+)\/tcp/))[1]),
        });
        client.end('hello\n');
        expect((await client.finish()).text).to.equal('HELLO\n');
        server.child.kill('SIGINT');
        expect(await server.exited).to.equal(0);
      });

      it('has its command', () => {
        expect(run(project, join(project, 'node_modules/.bin/lastword'), '--version')).to.include(
          manifest.version,
        );
      });

      it("serves the inspector's page", () => {
        const program = `
          const viewer = await (await import('lastword/inspect')).startInspector();
          console.log((await fetch(viewer.url)).status);
          await viewer.close();`;
        expect(run(project, process.execPath, '--input-type=module', '-e', program)).to.equal('200\n');
      });
    });
  }
});
