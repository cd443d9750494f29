import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { listen } from 'lastword';
import { lastword } from '../cli/command.ts';
import { certificate, identity } from '../support/certificates.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launch } from '../support/process.ts';
import { start } from '../support/server.ts';
import { until } from '../support/waiting.ts';

const CLIENT = '127.0.0.9';

/** Ports that were free a moment ago. */
async function freePorts(count) {
  const acceptors = await Promise.all(
    Array.from({ length: count }, () => listen({ port: 0, handler: () => '' })),
  );
  await Promise.all(acceptors.map((acceptor) => acceptor.close()));
  return acceptors.map((acceptor) => acceptor.address().port);
}

describe('HAProxy in front of an acceptor', () => {
  for (const [name, flags, secure] of [
    ['version 1', 'send-proxy', false],
    ['version 2 with extensions', 'send-proxy-v2 proxy-v2-options crc32c,unique-id', false],
    ['version 1 ahead of TLS', 'send-proxy', true],
    ['version 2 ahead of TLS', 'send-proxy-v2', true],
  ]) {
    it(`names the real client by ${name}`, async () => {
      const admitted = [];
      const server = await start({
        proxyProtocol: { trust: ['127.0.0.1'] },
        ...(secure && { tls: identity() }),
        admit: ({ address }) => admitted.push(address) > 0,
        handler: ({ remote, local }) => `${remote.address}:${remote.port} to ${local.port}`,
      });
      const [port] = await freePorts(1);
      const file = join(scratchFolder(), 'haproxy.cfg');
      const settings = [
        'mode tcp',
        'unique-id-format id%ci',
        ...['connect', 'client', 'server'].map((side) => `timeout ${side} 9s`),
      ];
      const backend = `server one 127.0.0.1:${server.acceptor.address().port} ${flags}`;
      writeFileSync(
        file,
        ['global', 'maxconn 99', 'listen front', ...settings, `bind 127.0.0.1:${port}`, backend, ''].join(
          '\n',
        ),
      );
      launch('haproxy', ['-f', file]);

      const options = { localAddress: CLIENT, ...(secure && { tls: { ca: certificate().cert } }) };
      let client;
      await until(
        async () => (client = await dial({ address: '127.0.0.1', port }, options).catch(() => undefined)),
      );
      const expected = `${CLIENT}:${client.plain.localPort} to ${port}`;
      expect((await client.finish()).text).to.equal(expected);
      expect(admitted).to.deep.equal([CLIENT]);
    });
  }

  it('passes its extensions on, with a checksum that holds', async () => {
    const server = await start({ proxyProtocol: { trust: ['127.0.0.1'] }, handler: () => '' });
    const file = join(scratchFolder(), 'haproxy.cfg');
    const [port] = await freePorts(1);
    const flags = 'send-proxy-v2 proxy-v2-options crc32c,unique-id';
    const lines = ['global', 'maxconn 99', 'listen front', 'mode tcp', 'unique-id-format id%ci'];
    lines.push(
      `bind 127.0.0.1:${port}`,
      `server one 127.0.0.1:${server.acceptor.address().port} ${flags}`,
      '',
    );
    writeFileSync(file, lines.join('\n'));
    launch('haproxy', ['-f', file]);
    await until(() => dial({ address: '127.0.0.1', port }).catch(() => undefined));
    await server.outcome();
    expect((await server.connection()).proxy.tlvs).to.deep.equal([
      { type: 5, value: Buffer.from('id127.0.0.1') },
    ]);
  });

  it("takes its health checks, whose header is LOCAL, under HAProxy's own address", async () => {
    const server = await start({ proxyProtocol: { trust: ['127.0.0.1'] }, handler: () => 'ready\n' });
    const file = join(scratchFolder(), 'haproxy.cfg');
    const backend = `server one 127.0.0.1:${server.acceptor.address().port} send-proxy-v2 check inter 100ms`;
    const bind = `bind ${join(scratchFolder(), 'front')}`;
    writeFileSync(
      file,
      [
        'global',
        'maxconn 99',
        'listen front',
        'mode tcp',
        bind,
        'option tcp-check',
        'tcp-check expect string ready',
        backend,
        '',
      ].join('\n'),
    );
    launch('haproxy', ['-f', file]);
    await until(() => server.ofType('connection.activated').length >= 2);
    expect(server.ofType('connection.activated')[0].connection.remote.address).to.equal('127.0.0.1');
    expect(server.ofType('error')).to.deep.equal([]);
  });
});

describe('the HAProxy example', () => {
  it('loses no reply while its two instances restart in turn under load', async () => {
    const [front, ...ports] = await freePorts(5);
    const [PORT_A, HEALTH_PORT_A, PORT_B, HEALTH_PORT_B] = ports.map(String);
    const homes = [
      [PORT_A, HEALTH_PORT_A],
      [PORT_B, HEALTH_PORT_B],
    ];
    const boot = async ([port, status]) => {
      const flags = ['--port', port, '--status', status, '--drain-delay', '1500'];
      const env = { NODE_OPTIONS: '--import tsx' };
      const run = lastword(['serve', 'examples/haproxy/instance.ts', ...flags], { env });
      await run.prints(/slots\n/);
      return run;
    };
    const instances = await Promise.all(homes.map(boot));
    launch('haproxy', ['-f', 'examples/haproxy/haproxy.cfg'], {
      env: { FRONT: `127.0.0.1:${front}`, PORT_A, HEALTH_PORT_A, PORT_B, HEALTH_PORT_B },
    });

    const servedBy = new Set();
    const lost = [];
    let count = 0;
    async function ask() {
      const request = `request ${count++}`;
      const client = await dial({ address: '127.0.0.1', port: front }, { localAddress: CLIENT });
      // A pause, so that connections are open when an instance drains.
      await sleep(10);
      client.end(`${request}\n`);
      const { text } = await client.finish();
      const pid = new RegExp(`^${request} for ${CLIENT} by (\\d+)\\n$`).exec(text)?.[1];
      if (pid) servedBy.add(Number(pid));
      else lost.push(text);
    }
    await until(() =>
      ask().then(
        () => true,
        () => false,
      ),
    );

    let going = true;
    const deadline = performance.now() + 60_000;
    const load = Array.from({ length: 8 }, async () => {
      while (going && performance.now() < deadline) await ask().catch((error) => lost.push(error.message));
    });
    try {
      await until(() => servedBy.size === 2);
      for (const [index, old] of instances.entries()) {
        old.child.kill('SIGTERM');
        expect([await old.exited, old.stdout.endsWith(' 0 cut\n')]).to.deep.equal([0, true]);
        const { child } = await boot(homes[index]);
        await until(() => servedBy.has(child.pid));
      }
    } finally {
      going = false;
      await Promise.all(load);
    }
    expect(lost).to.deep.equal([]);
    expect([servedBy.size, count > 200]).to.deep.equal([4, true]);
  });
});
