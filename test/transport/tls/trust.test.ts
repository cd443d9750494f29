import { randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { createSecureContext } from 'node:tls';
import { expect } from 'chai';
import { connect } from 'lastword';
import { hostHttp } from 'lastword/http';
import { certificate, identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { start } from '../../support/server.ts';

const verdict = ({ tls }) => `${tls.authorized} ${tls.peerCertificate?.subject.CN}`;
const asking = () => ({
  ...identity(),
  requestCert: true,
  rejectUnauthorized: false,
  ca: certificate('alice').cert,
});

/** One whole exchange. A handshake that fails gives no text. */
async function visit(server, options, request = '') {
  const client = await server.dial({ tls: { ca: certificate().cert, ...options } }).catch(() => undefined);
  if (!client) return { text: '' };
  const resumed = client.socket.isSessionReused();
  let session = client.socket.getSession();
  client.socket.on('session', (ticket) => (session = ticket));
  if (request) client.write(request);
  const { text } = await client.finish();
  return { text, session, resumed };
}

async function outgoing(server, tls) {
  const connection = await connect({ port: server.acceptor.address().port, tls });
  afterTest(() => connection.abort());
  return connection;
}

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  describe(`authorized on ${maxVersion}`, () => {
    const witnesses = {
      'a handler': (tls) => ({ tls, handler: verdict }),
      admit: (tls) => {
        let seen;
        return { tls, admit: (peer) => Boolean((seen = verdict(peer))), handler: () => seen };
      },
      'a handler after STARTTLS': (tls) => ({
        handler: async (connection) => (await connection.startTls(tls)) && verdict(connection),
      }),
      'a hosted app': (tls) => ({
        tls,
        handler: hostHttp(
          createServer(({ socket }, response) =>
            response.end(`${socket.authorized} ${socket.getPeerCertificate().subject?.CN}`),
          ),
        ),
      }),
    };
    for (const [witness, optionsFor] of Object.entries(witnesses)) {
      it(`is true for a trusted certificate alone, fresh or resumed, as ${witness} sees it`, async () => {
        const server = await start(optionsFor({ ...asking(), maxVersion }));
        const request = witness === 'a hosted app' ? 'GET / HTTP/1.0\r\n\r\n' : '';
        for (const [own, expected] of [
          [{}, 'false undefined'],
          [identity('mallory'), 'false mallory'],
          [identity('alice'), 'true alice'],
        ]) {
          const first = await visit(server, own, request);
          const second = await visit(server, { session: first.session }, request);
          expect(second.resumed).to.equal(true);
          expect([first, second].map(({ text }) => text.split('\n').at(-1))).to.deep.equal([
            expected,
            expected,
          ]);
        }
      });
    }

    it('lets no session without a certificate into a server that has come to demand one', async () => {
      const tls = { ...asking(), maxVersion, ticketKeys: randomBytes(48) };
      const server = await start({ tls, handler: verdict });
      const [stranger, alice] = [await visit(server, {}), await visit(server, identity('alice'))];
      server.acceptor.update({ tls: { ...tls, rejectUnauthorized: true } });
      expect((await visit(server, { session: stranger.session })).text).to.equal('');
      expect(await visit(server, { session: alice.session })).to.include({
        text: 'true alice',
        resumed: true,
      });
    });

    it('does not outlive the trust in its authority', async () => {
      const tls = { ...asking(), maxVersion, ticketKeys: randomBytes(48) };
      const server = await start({ tls, handler: verdict });
      const { session } = await visit(server, identity('alice'));
      server.acceptor.update({ tls: { ...tls, ca: certificate('bob').cert } });
      expect((await visit(server, { ...identity('alice'), session })).text).to.equal('false alice');
    });

    it('does not pass from one SNI name to another that trusts other authorities', async () => {
      const SNICallback = (name, done) =>
        done(null, createSecureContext({ ...identity(), ca: certificate(name).cert }));
      const tls = { ...asking(), ca: undefined, maxVersion, SNICallback };
      const server = await start({ tls, handler: verdict });
      const alice = { ...identity('alice'), rejectUnauthorized: false };
      const { text, session } = await visit(server, { ...alice, servername: 'alice' });
      expect(text).to.equal('true alice');
      expect((await visit(server, { ...alice, servername: 'alice', session })).text).to.equal('true alice');
      expect((await visit(server, { ...alice, servername: 'bob', session })).text).to.equal('false alice');
    });

    it('is false on both sides of a pre-shared key', async () => {
      const psk = randomBytes(32);
      const shared = { maxVersion, ciphers: 'PSK:TLS_AES_128_GCM_SHA256' };
      const server = await start({
        tls: { ...shared, requestCert: true, rejectUnauthorized: false, pskCallback: () => psk },
        handler: verdict,
      });
      const connection = await outgoing(server, {
        ...shared,
        pskCallback: () => ({ identity: 'a', psk }),
        checkServerIdentity: () => undefined,
      });
      expect(verdict(connection)).to.equal('false undefined');
      expect(String((await connection[Symbol.asyncIterator]().next()).value)).to.equal('false undefined');
    });

    it('holds for a session that connect resumes only if its certificate is trusted and names the host', async () => {
      const server = await start({ tls: { ...identity(), maxVersion }, handler: () => 'hi' });
      const trusting = { ca: certificate().cert, servername: 'localhost' };
      const { session } = await visit(server, trusting);
      // With no authority given, only the session can vouch for the server.
      expect(verdict(await outgoing(server, { servername: 'localhost', session }))).to.equal(
        'true localhost',
      );

      const elsewhere = { ...trusting, servername: 'other.test', session };
      expect(await outgoing(server, elsewhere).catch(({ code }) => code)).to.equal(
        'ERR_TLS_CERT_ALTNAME_INVALID',
      );
      const lenient = { rejectUnauthorized: false };
      expect(verdict(await outgoing(server, { ...elsewhere, ...lenient }))).to.equal('false localhost');

      const doubting = { ...lenient, servername: 'localhost', ca: certificate('bob').cert };
      const doubted = await visit(server, doubting);
      expect(verdict(await outgoing(server, { ...doubting, session: doubted.session }))).to.equal(
        'false localhost',
      );
    });
  });
}

describe('a checkServerIdentity that', () => {
  const bug = new Error('bug');
  const fail = () => {
    throw bug;
  };
  for (const [does, checkServerIdentity, words] of [
    ['throws', fail, 'bug'],
    ['is async', async () => fail(), 'at once'],
  ]) {
    it(`${does} fails that connect alone`, async () => {
      const server = await start({ tls: identity(), handler: () => undefined });
      const error = await outgoing(server, { ca: certificate().cert, checkServerIdentity }).catch((it) => it);
      expect(error.message).to.include(words);
    });
  }
});
