import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { build } from 'esbuild';
import { scratchFolder } from '../../support/cleanup.ts';
import { launchNode, root } from '../../support/process.ts';

const app = `
  import net from 'node:net';
  import { text } from 'node:stream/consumers';
  import { inThreads, listen } from 'lastword';
  import { listenInProcesses } from 'lastword/cluster';

  const ask = async (server) => {
    const answer = await text(net.connect(server.address().port, '127.0.0.1').end('served\\n'));
    await server.close();
    return answer.trim();
  };
  const tell = (starting) => starting.then(ask).catch((error) => error.message).then(console.log);
  tell(listen({ port: 0, handler: inThreads(process.argv[2], { size: 1 }) })).then(() =>
    tell(listenInProcesses(process.argv[2], { port: 0, size: 1 })),
  );`;

/** The lines that the app prints: one for threads, and one for processes. */
async function runBundle(format, external) {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/lastword'));
  writeFileSync(join(folder, 'app.js'), app);
  const extension = format === 'esm' ? '.mjs' : '.cjs';
  await build({
    entryPoints: {
      app: join(folder, 'app.js'),
      shout: join(root, 'test/workers/processes/modules/shout.js'),
    },
    outdir: join(folder, 'out'),
    outExtension: { '.js': extension },
    ...{ bundle: true, platform: 'node', format, external, logLevel: 'silent', tsconfigRaw: {} },
  });
  const run = launchNode(join(folder, `out/app${extension}`), [join(folder, `out/shout${extension}`)]);
  expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
  return run.stdout.trim().split('\n');
}

describe('workers of an app that esbuild has bundled', () => {
  it('serve when lastword is left out of the bundle', async () => {
    expect(await runBundle('esm', ['lastword'])).to.deep.equal(['SERVED', 'SERVED']);
  });

  for (const format of ['esm', 'cjs']) {
    it(`name that mend when it is inside, as ${format}`, async () => {
      const lines = await runBundle(format, []);
      expect(lines).to.have.length(2);
      for (const line of lines) expect(line).to.include('--external:lastword');
    });
  }
});
