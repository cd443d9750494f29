import { getEventListeners } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { expect } from 'chai';
import { connect } from 'lastword';
import { MiB, pattern } from '../support/bytes.ts';
import { certificate, identity } from '../support/certificates.ts';
import { afterTest } from '../support/cleanup.ts';
import { ManualClock } from '../support/manual-clock.ts';
import { start, transports } from '../support/server.ts';
import { rejection } from '../support/waiting.ts';

const echo = (connection) => connection.data$;

async function connectTo({ acceptor }, options) {
  const { address, port } = acceptor.address();
  const connection = await connect({ ...(port === 0 ? { path: address } : { port }), ...options });
  afterTest(() => connection.abort());
  return connection;
}

for (const transport of transports) {
  describe(`connect() over ${transport.name}`, () => {
    it('writes 16 MiB at once to an echo server without a deadlock, and ends clean', async () => {
      const server = await start({ handler: echo }, transport);
      const connection = await connectTo(server, transport.client());
      expect([connection.state, connection.remote]).to.deep.equal(['active.open', server.acceptor.address()]);
      const upload = pattern(16 * MiB);
      connection.write(upload);
      connection.end();
      expect((await buffer(connection)).equals(upload)).to.equal(true);
      expect(await connection.closed).to.include({ cause: 'end', ending: 'clean' });
    });
  });
}

describe('connect()', () => {
  it('resets when it is called off after the kernel has connected', async () => {
    const server = await start({ handler: echo });
    const controller = new AbortController();
    const attempt = rejection(connectTo(server, { signal: controller.signal }));
    // Node starts to connect a tick later, and learns the result only in the next turn of the loop.
    await new Promise((resolve) => process.nextTick(resolve));
    controller.abort();
    expect(await attempt).to.equal(controller.signal.reason);
    expect(await server.outcome()).to.include({ ending: 'reset' });
  });

  it("rejects with the system's error when nobody listens", async () => {
    const server = await start({ handler: echo });
    await server.acceptor.close();
    expect(await rejection(connectTo(server))).to.include({ code: 'ECONNREFUSED' });
  });

  it('gives up at its timeout', async () => {
    const clock = new ManualClock();
    const silent = await start({ handler: () => undefined });
    const attempt = connectTo(silent, { clock, tls: {}, timeout: 300 });
    await silent.connection();
    clock.advance(300);
    const { code, message } = await rejection(attempt);
    expect([code, message.includes('300 ms')]).to.deep.equal(['ERR_CONNECT_TIMEOUT', true]);
    expect(await silent.outcome()).to.include({ ending: 'reset' });
  });

  it('gives up on its signal, before or during the attempt', async () => {
    const server = await start({ handler: echo });
    const controller = new AbortController();
    const attempt = connectTo(server, { signal: controller.signal });
    controller.abort();
    expect(await rejection(attempt)).to.equal(controller.signal.reason);
    expect(await rejection(connectTo(server, { signal: controller.signal }))).to.equal(
      controller.signal.reason,
    );
  });

  it('lets go of the signal once connected', async () => {
    const controller = new AbortController();
    const connection = await connectTo(await start({ handler: echo }), { signal: controller.signal });
    expect(getEventListeners(controller.signal, 'abort')).to.have.length(0);
    controller.abort();
    connection.write('alive');
    connection.end();
    expect(await text(connection)).to.equal('alive');
  });

  it('checks the certificate against the authority and the host', async () => {
    const server = await start({ tls: identity('other.test'), handler: echo });
    const ca = certificate('other.test').cert;
    expect(await rejection(connectTo(server, { tls: {} }))).to.include({
      code: 'DEPTH_ZERO_SELF_SIGNED_CERT',
    });
    expect(await rejection(connectTo(server, { host: 'localhost', tls: { ca } }))).to.include({
      code: 'ERR_TLS_CERT_ALTNAME_INVALID',
    });
    expect((await connectTo(server, { tls: { ca } })).tls).to.include({ authorized: true });
  });

  it('sends the name of the host by SNI', async () => {
    const server = await start({ tls: identity(), handler: (connection) => connection.tls.servername });
    expect(
      await text(await connectTo(server, { host: 'localhost', tls: { ca: certificate().cert } })),
    ).to.equal('localhost');
  });
});
