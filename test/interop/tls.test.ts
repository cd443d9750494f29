import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { MiB } from '../support/bytes.ts';
import { certificate, identity } from '../support/certificates.ts';
import { scratchFolder } from '../support/cleanup.ts';
import { launch } from '../support/process.ts';
import { start } from '../support/server.ts';

const REFUSAL = 'HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\nbusy';

function sClient({ acceptor }, ...flags) {
  const target = `127.0.0.1:${acceptor.address().port}`;
  return launch('openssl', [
    's_client',
    '-connect',
    target,
    '-CAfile',
    certificate().certFile,
    '-verify_return_error',
    '-quiet',
    ...flags,
  ]);
}

for (const version of ['1.2', '1.3']) {
  const only = `-tls${version.replace('.', '_')}`;

  describe(`TLS ${version} with openssl s_client`, () => {
    it('settles SNI, ALPN and a client certificate, and ends with close_notify', async () => {
      const alice = certificate('alice');
      const server = await start({
        tls: { ...identity(), ALPNProtocols: ['demo'], requestCert: true, ca: alice.cert },
        handler: ({ tls }) =>
          [tls.protocol, tls.servername, tls.alpn, tls.peerCertificate.subject.CN].join(' '),
      });
      const run = sClient(
        server,
        only,
        '-servername',
        'localhost',
        '-alpn',
        'demo',
        '-cert',
        alice.certFile,
        '-key',
        alice.keyFile,
      );
      // OpenSSL 3 fails on an EOF that has no close_notify.
      expect([await run.exited, run.stdout]).to.deep.equal([0, `TLSv${version} localhost demo alice`]);
      expect(await server.outcome()).to.include({ ending: 'clean' });
    });

    it('sees abort() as a reset', async () => {
      const server = await start({
        tls: identity(),
        handler: respond(lines(), (_, connection) => connection.abort()),
      });
      const run = sClient(server, only);
      run.child.stdin.write('go\n');
      expect(await run.exited).not.to.equal(0);
      expect(run.stderr).to.include('errno=104');
    });

    it('upgrades by STARTTLS', async () => {
      const answer = respond(lines({ newline: '\r\n' }), (line, connection) => {
        if (line !== 'STLS') return connection.close(`${connection.tls.protocol} ${line}`);
        connection.write('+OK\r\n');
        void connection.startTls(identity());
      });
      const server = await start({
        handler: (connection) => (connection.write('+OK\r\n'), answer(connection)),
      });
      const run = sClient(server, only, '-starttls', 'pop3');
      run.child.stdin.write('secret\n');
      expect([await run.exited, run.stdout]).to.deep.equal([0, `TLSv${version} secret`]);
    });
  });

  describe(`TLS ${version} with curl`, () => {
    it('reads its refusal while it uploads 8 MiB, 30 times of 30', async () => {
      const file = join(scratchFolder(), 'upload');
      writeFileSync(file, Buffer.alloc(8 * MiB));
      const server = await start({
        tls: identity(),
        admit: () => false,
        refusal: REFUSAL,
        handler: () => undefined,
      });
      const url = `https://127.0.0.1:${server.acceptor.address().port}/`;
      const flags = [
        '-sS',
        '--noproxy',
        '*',
        `--tlsv${version}`,
        '--tls-max',
        version,
        '--cacert',
        certificate().certFile,
      ];
      for (let round = 0; round < 30; round++) {
        const run = launch('curl', [...flags, '-H', 'Expect:', '--data-binary', `@${file}`, url]);
        expect([await run.exited, run.stdout], run.stderr).to.deep.equal([0, 'busy']);
      }
    });
  });
}
