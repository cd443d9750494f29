import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { listen } from 'lastword';
import { checkAddresses } from '#src/cli/address-check.js';
import { afterTest } from '../support/cleanup.ts';
import { rejection } from '../support/waiting.ts';
import { lastword, project, service } from './command.ts';

const check = (...options) =>
  checkAddresses(
    options.map((it, index) => ({ name: 'ab'[index], address: it.host ?? it.path, options: it })),
  );
const passes = (promise) =>
  promise.then(
    () => true,
    () => false,
  );

describe('the addresses of --check', () => {
  it('overlap on loopback exactly when the system says so', async () => {
    const bind = (options) => listen({ ...options, handler: () => '' });
    const hosts = [
      'localhost',
      '127.0.0.1',
      '127.1',
      '127.0.0.2',
      '::1',
      '0:0:0:0:0:0:0:1',
      '::ffff:127.0.0.1',
    ];
    let clashes = 0;
    for (const first of hosts) {
      // A machine may lack IPv6, or a second loopback address.
      const taken = await bind({ host: first, port: 0 }).catch(() => undefined);
      afterTest(() => taken?.close());
      for (const host of taken ? hosts : []) {
        const { port } = taken.address();
        const code = await bind({ host, port }).then(
          (it) => it.close().then(() => undefined),
          (error) => error.code,
        );
        if (code !== undefined && code !== 'EADDRINUSE') continue;
        expect(await passes(check({ host: first, port }, { host, port })), `${first} ${host}`).to.equal(
          !code,
        );
        if (code) clashes++;
      }
    }
    expect(clashes).to.be.at.least(5);
  }).timeout(60_000);

  for (const [a, b, fit] of [
    [{ host: '0.0.0.0' }, { host: '127.0.0.2' }, false],
    [{ host: '0.0.0.0' }, { host: '::1' }, true],
    [{ host: '::' }, { host: '127.0.0.1' }, false],
    [{ host: '::0' }, { host: '0.0.0.0' }, false],
    [{ host: '::', ipv6Only: true }, { host: '0.0.0.0' }, true],
    [{ host: '::', ipv6Only: true }, { host: '::1' }, false],
    [{ host: '::', reusePort: true }, { host: '::1', reusePort: true }, true],
    [{ host: '::', port: 0 }, { host: '::1', port: 0 }, true],
    [{ host: '::', port: 2 }, { host: '::1' }, true],
  ]) {
    it(`${fit ? 'fit' : 'overlap'} for ${JSON.stringify([a, b])}`, async () => {
      const pair = [a, b].map((options) => ({ port: 1, ...options }));
      expect([await passes(check(...pair)), await passes(check(...pair.reverse()))]).to.deep.equal([
        fit,
        fit,
      ]);
    });
  }

  it('name what is wrong with the path of a socket', async () => {
    const { folder } = project();
    mkdirSync(join(folder, 'run'));
    symlinkSync('run', join(folder, 'link'));
    const said = async (...paths) =>
      (await rejection(check(...paths.map((path) => ({ path: join(folder, path) }))))).message;
    expect(await said('missing/s')).to.include(`the folder ${folder}/missing does not exist`);
    expect(await said('service.mjs/s')).to.include('is not a folder');
    expect(await said('service.mjs')).to.include('not a socket');
    expect(await said('run/s', 'link/s')).to.include('which a has');
    await check({ path: join(folder, 'run/s') }, { path: '\0abstract' });
  });
});

describe('lastword serve --check', () => {
  const asking = (options) => ({ module: './service.mjs', args: { options }, port: 1, workers: 2 });
  for (const [name, file, code, said] of [
    ['a missing folder', { services: { a: service('a', { path: 'no/s' }) } }, 1, 'does not exist'],
    [
      'a status port that a service has',
      { status: { port: 1 }, services: { a: service('a', { port: 1, host: '0.0.0.0' }) } },
      1,
      'the status port: Invalid address',
    ],
    [
      'a host that workers would ignore',
      { services: { a: asking({ host: '127.0.0.2' }) } },
      1,
      'Invalid host from init',
    ],
    [
      'sockets that only systemd has',
      { services: { a: service('a', { fd: 'x' }), b: service('b', { fd: 'y', workers: 2 }) } },
      0,
      'b fd:y ok',
    ],
  ]) {
    it(`exits with ${code} for ${name}`, async () => {
      const run = lastword(['serve', 's.json', '--check'], {
        cwd: project({ 's.json': JSON.stringify(file) }).folder,
      });
      expect(await run.exited).to.equal(code);
      expect(run.stdout + run.stderr).to.include(said);
    });
  }
});
