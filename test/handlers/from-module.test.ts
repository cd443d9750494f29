import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { fromModule, OptionError, StateError } from 'lastword';
import { play, simulate } from 'lastword/testing';
import { INTERFACE_VERSION } from '#src/base/interface-version.js';
import { afterTest, scratchFolder } from '../support/cleanup.ts';
import { rejection } from '../support/waiting.ts';

const saying = (text) => `export default () => '${text}';`;
const answerOf = async (module) => (await play(fromModule(module), { steps: ['end'] })).text;

/** Writes files into a folder, and returns the path of the first. */
function write(files, folder = scratchFolder()) {
  const paths = Object.entries(files).map(([name, text]) => {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
    return path;
  });
  return paths[0];
}

describe('fromModule', () => {
  it('takes a URL, its text, or a module that is no file', async () => {
    const url = pathToFileURL(write({ 'a.mjs': saying('file') }));
    expect([await answerOf(url), await answerOf(url.href)]).to.deep.equal(['file', 'file']);
    expect(await answerOf(new URL(`data:text/javascript,${saying('data')}`))).to.equal('data');
  });

  it('names what is no module', async () => {
    for (const wrong of ['', 7, undefined])
      expect(() => fromModule(wrong)).to.throw(OptionError, /^Invalid module .*use a path or a URL/);
    const missing = await rejection(answerOf(join(scratchFolder(), 'missing.mjs')));
    expect(missing.code).to.equal('ERR_MODULE_NOT_FOUND');
    const empty = await rejection(answerOf(write({ 'a.mjs': 'export default 7;' })));
    expect(empty.option).to.match(/^default export of file:.*a\.mjs$/);
  });

  it('names the mend for a file that Node cannot load', async () => {
    const url = pathToFileURL(write({ 'a.coffee': '' }));
    const error = await rejection(answerOf(`${url}?copy=12`));
    expect([error.option, error.cause.code]).to.deep.equal(['module', 'ERR_UNKNOWN_FILE_EXTENSION']);
    expect(error.message).to.include('run Node with a loader').and.not.include('copy=');
  });

  it('keeps the query and the fragment of a URL', async () => {
    const url = pathToFileURL(write({ 'a.mjs': 'export default () => import.meta.url;' }));
    expect(await answerOf(`${url}?b#c`)).to.match(/a\.mjs\?b#c$/);
  });

  /** What a symbolic link serves before and after it is moved to another release. */
  async function acrossReleases() {
    const folder = scratchFolder();
    const current = join(folder, 'current');
    const answers = [];
    for (const name of ['one', 'two']) {
      write({ [`${name}/a.mjs`]: saying(name) }, folder);
      rmSync(current, { force: true });
      symlinkSync(name, current);
      answers.push(await answerOf(join(current, 'a.mjs')));
    }
    return answers;
  }

  it('loads the release to which a symbolic link leads now', async () => {
    expect(await acrossReleases()).to.deep.equal(['one', 'two']);
  });

  for (const [name, value] of [
    ['NODE_OPTIONS', '--no-warnings --preserve-symlinks'],
    ['NODE_PRESERVE_SYMLINKS', '1'],
  ]) {
    it(`leaves links to Node where ${name} asks for that`, async () => {
      const before = process.env[name];
      afterTest(() =>
        before === undefined ? Reflect.deleteProperty(process.env, name) : (process.env[name] = before),
      );
      process.env[name] = value;
      expect(await acrossReleases()).to.deep.equal(['one', 'one']);
    });
  }

  it("starts and stops the module's strategy, and waits for handlers if that does", async () => {
    const path = write({
      'a.mjs': `const calls = [];
        export default {
          waitForHandlers: true,
          start: (report, host) => void calls.push('start ' + typeof report + ' ' + typeof host.clock),
          stop: (host) => void calls.push('stop ' + typeof host.clock),
          make: () => () => calls.join(),
        };`,
    });
    const strategy = fromModule(path);
    expect([strategy.waitForHandlers, strategy.stop()]).to.deep.equal([undefined, undefined]);
    expect(() => strategy.make()).to.throw(StateError, 'a.mjs is not loaded');
    const server = await simulate(strategy);
    expect(strategy.waitForHandlers).to.equal(true);
    await Promise.all([server.acceptor.close(), server.run()]);
    expect(await answerOf(path)).to.equal('start function object,stop object,start function object');
  });

  it('stops without a fault where the module has a plain handler', async () => {
    const server = await simulate(fromModule(write({ 'a.mjs': saying('a') })));
    await Promise.all([server.acceptor.close(), server.run()]);
    expect(server.acceptor.state).to.equal('closed');
  });
});

describe('a module with a copy of lastword beside it', () => {
  const COPY = 'node_modules/lastword';
  const VERSION = `${COPY}/dist/src/base/interface-version.js`;
  const numbered = (version) => ({ [VERSION]: `export const INTERFACE_VERSION = ${version};` });
  const release = (imports, more) =>
    write({
      'a.mjs': `${imports}\n${saying('served')}`,
      [`${COPY}/package.json`]: '{ "type": "module", "exports": "./dist/src/index.js" }',
      [`${COPY}/dist/src/index.js`]: 'export default 1;',
      ...more,
    });

  it('is served if the copy has the same interface', async () => {
    expect(await answerOf(release("import 'lastword';", numbered(INTERFACE_VERSION)))).to.equal('served');
  });

  it('is turned down if the copy has another, with both numbers and the mend', async () => {
    const path = release("import 'lastword';", numbered(INTERFACE_VERSION + 1));
    const { option, message } = await rejection(answerOf(path));
    expect(option).to.equal('module');
    expect(message)
      .to.include(`${COPY}/, has interface ${INTERFACE_VERSION + 1}, and cannot serve`)
      .and.include(`which has interface ${INTERFACE_VERSION}; install the running version there`);
  });

  it('is turned down if the copy has none, and served once that is mended', async () => {
    const path = release("import 'lastword';");
    expect((await rejection(answerOf(path))).message).to.include('has an older interface');
    write(numbered(INTERFACE_VERSION), dirname(path));
    expect(await answerOf(path)).to.equal('served');
  });

  it('is turned down however it spells its import', async () => {
    for (const imports of ["import a from 'lastword';", "import a from'lastword';", "import('lastword');"])
      expect(await rejection(answerOf(release(imports))), imports).to.be.instanceOf(OptionError);
  });

  it("is served whatever the copy has if it imports only Node's own modules", async () => {
    const imports = `import a from 'node:fs/promises'; import "node:os"; await import( 'node:path');`;
    expect(await answerOf(release(imports))).to.equal('served');
  });
});
