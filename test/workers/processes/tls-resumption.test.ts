import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect } from 'chai';
import { certificate, identity } from '../../support/certificates.ts';
import { start, withoutLoader } from './workers.ts';

/** Asks who serves. `worker` is NaN for a client that was turned away. */
async function visit({ cluster }, options) {
  const socket = tls.connect({
    port: cluster.address().port,
    host: '127.0.0.1',
    ca: certificate().cert,
    ...options,
  });
  const seen = {};
  socket.on('session', (session) => (seen.session = session));
  socket.on('secureConnect', () => (seen.resumed = socket.isSessionReused()));
  socket.write('who\n');
  const worker = parseInt(await text(socket).catch(() => ''));
  return { ...seen, worker };
}

describe("a cluster's TLS sessions", () => {
  withoutLoader();

  it('resume on another worker, after a restart and after an update, and on no other cluster', async () => {
    const options = { size: 2, args: { options: { tls: identity() } } };
    const server = await start(options);
    const { session, worker } = await visit(server);
    for (let visited = { worker }; visited.worker === worker;) {
      visited = await visit(server, { session });
      expect(visited.resumed).to.equal(true);
    }
    await server.cluster.restart({ size: 1 });
    expect(await visit(server, { session })).to.include({ resumed: true, worker: server.cluster.pids[0] });
    server.cluster.update({ tls: identity() });
    expect((await visit(server, { session })).resumed).to.equal(true);
    expect((await visit(await start({ ...options, size: 1 }), { session })).resumed).to.equal(false);
  });

  for (const [title, own] of Object.entries({
    '': {},
    ', with a sessionIdContext': { sessionIdContext: 'own' },
  })) {
    it(`do not outlast the trust in their client${title}`, async () => {
      const trusting = (name) => ({
        tls: { ...identity(), ...own, requestCert: true, ca: certificate(name).cert },
      });
      const server = await start({ size: 1, overrides: trusting('alice') });
      const { session } = await visit(server, identity('alice'));
      expect((await visit(server, { session })).resumed).to.equal(true);
      server.cluster.update(trusting('bob'));
      expect((await visit(server, { session })).worker).to.deep.equal(NaN);
      // Only `ca` can be seen to be the same as before.
      await server.cluster.restart({ overrides: trusting('alice') });
      expect((await visit(server, { session })).resumed).to.equal(!own.sessionIdContext);
      await server.cluster.restart({ overrides: trusting('bob') });
      expect((await visit(server, { session })).worker).to.deep.equal(NaN);
    });
  }
});
