import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { expect } from 'chai';
import { certificate, identity } from '../support/certificates.ts';
import { Client, dial } from '../support/client.ts';
import { launchNode } from '../support/process.ts';
import { until } from '../support/waiting.ts';
import { ask, caller, lastword, portOf, project, serveFile, service } from './command.ts';

/** Says goodbye at once, and stores when the test has made the file `gate`. */
const storing = (name) => `
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
export default async (connection) => {
  connection.close('accepted');
  await connection.closed;
  console.log('${name} works on');
  while (!existsSync(new URL('./gate', import.meta.url))) await sleep(2);
  console.log('${name} stored');
};
export const fini = () => console.log('${name} fini');
`;

async function serveStoring(flags = []) {
  const { folder, write } = project({ 'service.mjs': storing('old') });
  const run = lastword(['serve', 'service.mjs', '--port', '0', ...flags], { cwd: folder });
  expect(await ask(await portOf(run, '\\S+'))).to.equal('accepted');
  await run.prints(/works on/);
  return { run, write };
}

describe('lastword serve, with a handler at work after its socket has closed', () => {
  it('waits for it on SIGTERM, and runs fini after it', async () => {
    const { run, write } = await serveStoring();
    run.child.kill('SIGTERM');
    await run.prints(/draining/);
    write('gate', '');
    expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
    expect(run.stdout)
      .to.match(/old stored\n[^]*old fini/)
      .and.include('1 finished, 0 cut');
  });

  it('counts and reports it at the timeout', async () => {
    const { run } = await serveStoring(['--timeout', '50']);
    run.child.kill('SIGTERM');
    expect(await run.exited).to.equal(3);
    expect(run.stdout).to.include('0 finished, 1 cut').and.include('old fini');
    expect(run.stderr).to.match(/^lastword: 1 handler of \S+ was still at work/);
  });

  it("runs the old copy's fini after it in a reload", async () => {
    const { run, write } = await serveStoring();
    write('service.mjs', storing('new'));
    run.child.kill('SIGHUP');
    await run.prints(/reloaded/);
    write('gate', '');
    await run.prints(/old fini/);
    expect(run.stdout).to.include('old stored\nold fini');
  });

  it('reports it when a reload has waited for the timeout', async () => {
    const { run, write } = await serveStoring(['--timeout', '50']);
    write('service.mjs', storing('new'));
    run.child.kill('SIGHUP');
    await run.prints(/old fini/);
    await until(() => run.stderr.includes('was still at work'));
  });
});

/** Lets 30 clients connect and ask while a process is stopped, and has it find the signal and them together. */
async function askWhileFrozen({ child }, address, request, signal, secure) {
  child.kill('SIGSTOP');
  if (process.platform === 'linux')
    await until(() => /\) T /.test(readFileSync(`/proc/${child.pid}/stat`, 'latin1')));
  const clients = [];
  for (let count = 0; count < 30; count++) {
    const plain = await dial(address);
    const client = secure
      ? new Client(tls.connect({ ...secure, socket: plain.socket }), plain.socket)
      : plain;
    client.socket.write(request);
    clients.push(client);
  }
  child.kill(signal);
  child.kill('SIGCONT');
  const results = await Promise.all(clients.map((client) => client.finish()));
  return results.map(({ ending, text }) => `${ending} ${text}`);
}

for (const secure of [false, true]) {
  describe(`a drain that finds ${secure ? 'TLS ' : ''}clients in the backlog`, () => {
    const options = () => ({ refusal: 'refused', ...(secure && { tls: identity() }) });
    const asText = (value) =>
      JSON.stringify(value, (_, it) => (it?.type === 'Buffer' ? Buffer.from(it).toString() : it));
    const trust = () => secure && { ca: certificate().cert, servername: 'localhost' };

    it('answers or refuses each under lastword serve', async () => {
      const { folder } = project({
        'service.mjs': `export const init = () => ({ ...${asText(options())}, handler: () => 'answer' });`,
      });
      const run = lastword(['serve', 'service.mjs', '--port', '0'], { cwd: folder });
      const address = { address: '127.0.0.1', port: await portOf(run, '\\S+') };
      for (const result of await askWhileFrozen(run, address, '?', 'SIGTERM', trust()))
        expect(result).to.be.oneOf(['fin answer', 'fin refused']);
      expect(await run.exited).to.equal(0);
    });

    it('answers or refuses each in a cluster', async () => {
      const run = launchNode('test/workers/processes/modules/primary.js', [asText(options())]);
      const { address } = JSON.parse((await run.prints(/^.*\n/))[0]);
      for (const result of await askWhileFrozen(run, address, 'who\n', 'SIGINT', trust()))
        expect(result).to.match(/^fin (\d+\.0|refused)$/);
      expect(await run.exited).to.equal(0);
      expect(run.stdout).to.include('"cut":0');
    });
  });
}

describe('the limits and last words in a services file', () => {
  it('take effect, and change on a reload with no new init', async () => {
    const limits = { maxOutput: 4096, maxBuffered: 1_000_000, onFailure: 'reset', ipv6Prefix: 64 };
    const entry = (more) => ({ a: service('a', { port: 0, ...limits, ...more }) });
    const { run, reload, lifecycle } = await serveFile(entry({ farewell: 'one', timeouts: { read: 50 } }));
    const port = await portOf(run, 'a');
    expect(await (await caller(port)).finish()).to.deep.equal({ ending: 'fin', text: 'one' });

    const others = { maxOutput: 1, maxBuffered: 9999, onFailure: 'close', ipv6Prefix: 48 };
    await reload(entry({ ...others, farewell: 'two', timeouts: { read: 50, frame: 50 } }));
    expect((await (await caller(port)).finish()).text).to.equal('two');
    await reload(entry({ timeouts: { read: 50 } }));
    expect(await (await caller(port)).ended).to.equal('reset');
    expect([lifecycle(), run.stderr]).to.deep.equal([['init a'], '']);

    await reload(entry({ onFailure: 'explode' }));
    expect(run.stderr).to.match(/services\.json:1:\d+: Invalid services\.a\.onFailure/);
  });
});
