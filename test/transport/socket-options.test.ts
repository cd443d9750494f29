import { expect } from 'chai';
import { toSocket } from 'lastword/node';
import { certificate, identity } from '../support/certificates.ts';
import { nextProbeIn } from '../support/keep-alive.ts';
import { start } from '../support/server.ts';
import { deferred, until } from '../support/waiting.ts';

describe("a handler's setKeepAlive", () => {
  /** The seconds to the next probe, once the acceptor has had its say too. */
  async function probeAfter(call, { tls, ...options }) {
    const called = deferred();
    const handler = (connection) => called.resolve(void toSocket(connection).setKeepAlive(...call));
    const server = await start({ ...options, handler, tls: tls && { ...identity(), ...tls } });
    await server.dial(tls && { tls: { ca: certificate().cert } });
    await called.promise;
    // Closing the listener gives the acceptor's keep-alive to every socket that still waits for it.
    void server.acceptor.close();
    const connection = await server.connection();
    let seconds;
    await until(() => (seconds = nextProbeIn(connection)) > 0 && seconds < 1000);
    return seconds;
  }

  for (const tls of [{ keepAlive: false }, { keepAlive: true, keepAliveInitialDelay: 100_000 }]) {
    it(`wins over ${JSON.stringify(tls)} in tls`, async () => {
      expect(await probeAfter([true, 900_000], { tls })).to.be.within(800, 900);
    });
  }

  it("keeps the acceptor's delay if it gives none", async () => {
    expect(await probeAfter([true], { keepAliveInitialDelay: 300_000 })).to.be.within(200, 300);
  });
});
