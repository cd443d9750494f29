import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { certificate } from '../support/certificates.ts';
import { dial } from '../support/client.ts';
import { root } from '../support/process.ts';
import { portOf, serveFile } from './command.ts';

const files = {
  'slow.mjs': `
    import { readFileSync } from 'node:fs';
    import http from 'node:http';
    import { hostHttp } from '${pathToFileURL(join(root, 'dist/src/node/http/index.js')).href}';
    import { lines, respond } from '${pathToFileURL(join(root, 'dist/src/index.js')).href}';
    export function init({ name, key, cert }) {
      const answer = name === 'hosted'
        ? hostHttp(http.createServer((request, response) => response.end('late\\n')))
        : respond(lines(), (line) => line);
      return {
        tls: key && { key: readFileSync(key), cert: readFileSync(cert) },
        handler(connection) {
          console.log('serving ' + name);
          connection.shutdown$.subscribe(() => console.log('draining ' + name));
          return answer(connection);
        },
      };
    }`,
};
const NAMES = ['plain', 'secure', 'proxied', 'hosted'];
/** Past the second that a plain drain gives to a first request. */
const SILENCE = 1300;

describe('a client that is slow with its first request', function () {
  this.timeout(120_000);

  for (const [what, workers] of Object.entries({ 'replaces workers': 1, 'brings workers': undefined })) {
    it(`is answered through a reload that ${what}`, async () => {
      const { keyFile: key, certFile: cert, cert: ca } = certificate();
      const services = (workers) => {
        const one = (args, more) => ({ module: './slow.mjs', port: 0, workers, args, ...more });
        return {
          plain: one({ name: 'plain' }),
          secure: one({ name: 'secure', key, cert }),
          hosted: one({ name: 'hosted' }),
          proxied: one({ name: 'proxied' }, { proxyProtocol: { trust: ['127.0.0.1'] } }),
        };
      };
      const { run, reload } = await serveFile(services(workers), ['--timeout', '60000'], { files });
      const clients = [];
      for (const name of NAMES) {
        const address = { address: '127.0.0.1', port: await portOf(run, name) };
        const client = await dial(address, { tls: name === 'secure' ? { ca } : undefined });
        if (name === 'proxied') await client.write('PROXY TCP4 192.0.2.1 127.0.0.1 1 2\r\n');
        await run.prints(new RegExp(`serving ${name}`));
        clients.push(client);
      }
      await reload(services(1));
      for (const name of NAMES) await run.prints(new RegExp(`draining ${name}`));
      await sleep(SILENCE);
      for (const client of clients.slice(0, -1)) client.end('late\n');
      clients.at(-1).end('GET / HTTP/1.0\r\n\r\n');
      const answers = await Promise.all(clients.map(async (client) => (await client.finish()).text));
      expect(answers.map((answer) => answer.slice(-5))).to.deep.equal(NAMES.map(() => 'late\n'));
    });
  }

  it('is closed, and not cut, if it never speaks', async () => {
    const services = { app: { module: './slow.mjs', port: 0, workers: 1, args: { name: 'app' } } };
    const { run, reload } = await serveFile(services, ['--timeout', '4000'], { files });
    const client = await dial({ address: '127.0.0.1', port: await portOf(run, 'app') });
    await run.prints(/serving app/);
    await reload(services);
    await client.ended;
    client.end();
    await run.prints(/ retired .* cut=/);
    expect(run.stdout).to.include('finished=1 cut=0');
  });
});
