import { join } from 'node:path';
import { expect } from 'chai';
import { scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launch } from '../support/process.ts';
import { until } from '../support/waiting.ts';

describe('systemd socket activation', () => {
  it('serves the client whose arrival started the process', async () => {
    const path = join(scratchFolder(), 'socket');
    const run = launch('systemd-socket-activate', [
      '-l',
      path,
      process.execPath,
      'test/fixtures/inherits.js',
    ]);
    await until(() => run.stderr.includes('Listening on'));
    expect((await (await dial({ address: path, port: 0 })).finish()).text).to.equal('child');
    expect([await run.exited, run.stdout]).to.satisfy(
      ([code, info]) => code === 0 && info.startsWith('fd:3/unix'),
    );
  });
});
