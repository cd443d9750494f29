import tls from 'node:tls';
import { expect } from 'chai';
import { certificate, identity } from '../../support/certificates.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';

const ca = () => [certificate().cert, certificate('other.test').cert];
const HALF_A_HELLO = Buffer.from([0x16, 0x03, 0x01, 0x02, 0x00, 0x01, 0x00]);

describe('a TLS acceptor', () => {
  it('chooses a certificate by SNI and a protocol by ALPN', async () => {
    const other = tls.createSecureContext(identity('other.test'));
    const SNICallback = (name, done) => done(null, name === 'other.test' ? other : undefined);
    const server = await start({
      tls: { ...identity(), SNICallback, ALPNProtocols: ['b', 'a'] },
      handler: () => undefined,
    });
    const client = await server.dial({ tls: { ca: ca(), servername: 'other.test', ALPNProtocols: ['a'] } });
    expect(client.socket.getPeerCertificate().subject.CN).to.equal('other.test');
    await until(() => server.acceptor.stats.activated === 1);
    expect((await server.connection()).tls).to.deep.equal({
      protocol: 'TLSv1.3',
      alpn: 'a',
      servername: 'other.test',
      authorized: false,
      peerCertificate: undefined,
    });
  });

  const bug = new Error('bug');
  const fail = () => {
    throw bug;
  };
  for (const [name, [callbacks, told]] of Object.entries({
    'an SNICallback that throws': [{ SNICallback: fail }, [bug]],
    'an SNICallback that rejects': [{ SNICallback: async () => fail() }, [bug]],
    'an ALPNCallback that throws': [{ ALPNCallback: fail }, [bug]],
    'an SNICallback that turns the name down': [{ SNICallback: (_, done) => done(new Error('who?')) }, []],
  })) {
    it(`fails one handshake for ${name}, and tells onError only of a fault`, async () => {
      const server = await start({ tls: { ...identity(), ...callbacks }, handler: () => undefined });
      await server.dial({ tls: { ca: ca(), ALPNProtocols: ['a'] } }).catch(() => undefined);
      expect(await server.outcome()).to.include({ cause: 'handshake-failed' });
      expect(server.takeFaults().map(({ error }) => error)).to.deep.equal(told);
    });
  }

  it('reports an ALPNCallback that picks what was not offered, and a pskCallback that throws', async () => {
    const psk = { ciphers: 'PSK', maxVersion: 'TLSv1.2' };
    const pskCallback = () => ({ identity: 'a', psk: Buffer.alloc(16) });
    for (const [own, theirs, words] of [
      [{ ...identity(), ALPNCallback: () => 'b' }, { ALPNProtocols: ['a'] }, 'one of the protocols'],
      [{ ...psk, pskCallback: fail }, { ...psk, pskCallback }, 'bug'],
    ]) {
      const server = await start({ tls: own, handler: () => undefined });
      await server.dial({ tls: { ca: ca(), ...theirs } }).catch(() => undefined);
      await server.outcome();
      expect(server.takeFaults()[0].error.message).to.include(words);
    }
  });

  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    it(`serves only clients with a trusted certificate, and shows it to admit, on ${maxVersion}`, async () => {
      const server = await start({
        tls: { ...identity(), maxVersion, requestCert: true, ca: certificate('alice').cert },
        admit: (peer) => peer.tls.authorized,
        handler: (connection) => connection.tls.peerCertificate.subject.CN,
      });
      for (const [index, stranger] of [{}, identity('mallory')].entries()) {
        await server.dial({ tls: { ca: ca(), ...stranger } }).catch(() => undefined);
        expect((await server.outcome(index)).ending).to.be.oneOf(['aborted', 'reset']);
      }
      expect(server.acceptor.stats.activated).to.equal(0);
      expect((await (await server.dial({ tls: { ca: ca(), ...identity('alice') } })).finish()).text).to.equal(
        'alice',
      );
    });
  }

  it('takes a new certificate without a restart, and keeps live connections', async () => {
    const server = await start({ tls: identity(), handler: (connection) => connection.data$ });
    const options = { tls: { ca: ca(), checkServerIdentity: () => undefined } };
    const before = await server.dial(options);
    server.acceptor.update({ tls: identity('other.test') });
    const after = await server.dial(options);
    expect([before, after].map(({ socket }) => socket.getPeerCertificate().subject.CN)).to.deep.equal([
      'localhost',
      'other.test',
    ]);
    before.end('alive');
    expect((await before.finish()).text).to.equal('alive');
  });

  for (const [name, bytes] of [
    ['nothing', ''],
    ['half a hello', HALF_A_HELLO],
  ]) {
    it(`closes a client that sends ${name} on time, and never starts the handler`, async () => {
      const clock = new ManualClock();
      const server = await start({ clock, tls: identity(), handler: () => 'never' });
      const client = await server.dial();
      await client.write(bytes);
      const connection = await server.connection();
      clock.advance(9999);
      expect(connection.state).to.equal('accepting.handshaking.tls');
      clock.advance(1);
      expect(await connection.closed).to.include({ cause: 'handshake-timeout' });
      expect(await client.ended).to.equal('reset');
      expect(server.acceptor.stats.activated).to.equal(0);
    });

    it(`does not let a client that sends ${name} block the drain past its timeout`, async () => {
      const server = await start({ clock: new ManualClock(), tls: identity(), handler: () => 'never' });
      await (await server.dial()).write(bytes);
      await server.connection();
      expect(await server.acceptor.close({ timeout: 0 })).to.deep.equal({ finished: 0, cut: 1 });
    });
  }

  const leavers = {
    'speaks plain text': (client) => client.write('GET / HTTP/1.0\r\n\r\n'),
    'sends FIN': (client) => client.end(),
    'sends FIN after half a hello': (client) => client.end(HALF_A_HELLO),
    resets: (client) => client.reset(),
  };
  for (const [name, act] of Object.entries(leavers)) {
    it(`lets go at once of a client that ${name}, and logs nothing`, async () => {
      const server = await start({ clock: new ManualClock(), tls: identity(), handler: () => 'never' });
      act(await server.dial());
      expect((await server.outcome()).cause).to.be.oneOf(['handshake-failed', 'reset']);
    });
  }
});
