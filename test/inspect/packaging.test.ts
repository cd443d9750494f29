import { symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../support/cleanup.ts';
import { launchNode, root } from '../support/process.ts';
import { installCopy } from './installed-copy.ts';

/** The copy that tsx runs on. */
const esbuild = createRequire(import.meta.resolve('tsx'))('esbuild');

const APP = `
  import { startInspector } from 'lastword/inspect';
  startInspector().then(
    async (viewer) => {
      for (const name of ['', 'main.js', 'viz.js']) console.log((await fetch(viewer.url + name)).status);
      await viewer.close();
    },
    (error) => console.log(error.code, error.message),
  );`;

async function outputOf(file) {
  const run = launchNode(file);
  expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
  return run.stdout;
}

async function bundled(folder, format, options) {
  const outfile = join(folder, format === 'esm' ? 'app.mjs' : 'app.cjs');
  const stdin = { contents: APP, resolveDir: root };
  await esbuild.build({
    stdin,
    outfile,
    format,
    bundle: true,
    platform: 'node',
    logLevel: 'silent',
    ...options,
  });
  return outputOf(outfile);
}

describe('the viewer, as an app packs it', () => {
  after(() => esbuild.stop());

  for (const format of ['esm', 'cjs']) {
    it(`names the mend in a bundle of format ${format}`, async () => {
      expect(await bundled(scratchFolder(), format)).to.match(/^ERR_BUNDLED .*--packages=external/);
    });
  }

  it('works with that mend, and has the layout engine only if that is installed', async () => {
    const folder = installCopy();
    expect(await bundled(folder, 'esm', { packages: 'external' })).to.equal('200\n200\n404\n');
    symlinkSync(join(root, 'node_modules/@viz-js'), join(folder, 'node_modules/@viz-js'));
    expect(await outputOf(join(folder, 'app.mjs'))).to.equal('200\n200\n200\n');
  });

  it('gets a port of its own in each worker of node:cluster, and says how to see them all', async () => {
    const file = join(installCopy(), 'app.mjs');
    writeFileSync(
      file,
      `import cluster from 'node:cluster';
      import { once } from 'node:events';
      import { startInspector } from 'lastword/inspect';
      if (cluster.isPrimary) {
        const urls = await Promise.all([1, 2].map(async () => (await once(cluster.fork(), 'message'))[0]));
        const { notice } = await (await fetch(urls[0] + 'settings')).json().catch(() => ({}));
        console.log(new Set(urls.map((url) => new URL(url).port)).size, notice);
        for (const worker of Object.values(cluster.workers)) worker.process.kill();
      } else process.send((await startInspector()).url);`,
    );
    expect(await outputOf(file)).to.match(/^2 .*listenInProcesses/);
  });
});
