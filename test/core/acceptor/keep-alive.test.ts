import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { connect } from 'lastword';
import { afterTest } from '../../support/cleanup.ts';
import { start, transports } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';

const hex = (port) => `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`;

/** Seconds until the kernel probes this connection's peer, if it will. */
function probeIn({ local, remote }) {
  const pattern = new RegExp(`${hex(local.port)} ${hex(remote.port)} 01 \\S+ 02:(\\S+)`);
  const ticks = pattern.exec(readFileSync('/proc/net/tcp', 'latin1'))?.[1];
  return ticks && parseInt(ticks, 16) / 100;
}

/** Asks until there is an answer, because the kernel's table can skip a row while other sockets come and go. */
async function probed(connection) {
  let seconds;
  await until(() => (seconds = probeIn(connection)));
  return seconds;
}

describe('TCP keep-alive', () => {
  const handler = () => undefined;

  for (const transport of transports.filter(({ hasReset }) => hasReset)) {
    it(`is on for a connection that lasts, over ${transport.name}`, async () => {
      const server = await start({ handler, keepAliveInitialDelay: 300_000 }, transport);
      await server.dial();
      expect(await probed(await server.connection())).to.be.within(270, 300);
    });
  }

  it('is on for one that comes later, and for one that outlives its listener', async () => {
    const server = await start({ handler });
    for (const index of [0, 1]) {
      await server.dial();
      expect(await probed(await server.connection(index))).to.be.within(30, 60);
    }
    await server.dial();
    const last = await server.connection(2);
    void server.acceptor.close();
    expect(await probed(last)).to.be.within(30, 60);
  });

  it('can be turned off, and is on for an outgoing connection', async () => {
    const server = await start({ handler, keepAlive: false });
    const outgoing = await connect({ port: server.acceptor.address().port });
    afterTest(() => outgoing.abort());
    const accepted = await server.connection();
    void server.acceptor.close();
    expect(await probed(outgoing)).to.be.within(30, 60);
    expect(probeIn(accepted)).to.equal(undefined);
  });
});
