import { join } from 'node:path';
import { expect } from 'chai';
import { listen } from 'lastword';
import { direct } from 'lastword/direct';
import { certificate, identity } from './certificates.ts';
import { afterTest, scratchFolder } from './cleanup.ts';
import { dial } from './client.ts';
import { until } from './waiting.ts';

const overTls = (version) => ({
  name: version,
  hasReset: true,
  server: () => ({ port: 0, tls: { ...identity(), minVersion: version, maxVersion: version } }),
  client: () => ({ tls: { ca: certificate().cert } }),
});

export const tcp = { name: 'TCP', hasReset: true, server: () => ({ port: 0 }), client: () => ({}) };
export const unix = {
  name: 'a Unix socket',
  hasReset: false,
  server: () => ({ path: join(scratchFolder(), 'socket') }),
  client: () => ({}),
};

/** The same on `direct()`, at both ends where the client is ours. */
export const onDirect = (transport) => ({
  ...transport,
  name: `${transport.name} on direct()`,
  server: () => ({ ...transport.server(), network: direct() }),
  client: () => ({ ...transport.client(), network: direct() }),
});

/** `test/transport/direct/every-scenario.test.ts` runs each of these on `direct()` too. */
export const transports = [tcp, overTls('TLSv1.2'), overTls('TLSv1.3'), unix];

/** Starts an acceptor that records what happens. The test fails if it leaves anything in `faults`. */
export async function start(options, transport = tcp) {
  const faults = [];
  const events = [];
  const acceptor = await listen({
    ...transport.server(),
    onError: (error, site) => faults.push({ error, ...site }),
    ...options,
  });
  acceptor.events$.subscribe((event) => events.push(event));
  afterTest(async () => {
    await acceptor.close({ timeout: 0 });
    expect(faults.map(({ error }) => error)).to.deep.equal([]);
  });

  const ofType = (type) => events.filter((event) => event.type === type);
  const nth = async (type, index) => {
    await until(() => ofType(type).length > index);
    return ofType(type)[index];
  };
  return {
    acceptor,
    events,
    ofType,
    dial: (more) => dial(acceptor.address(), { ...transport.client(), ...more }),
    /** The connection that was accepted in this place, from 0. */
    connection: async (index = 0) => (await nth('connection.accepted', index)).connection,
    /** The outcome of the connection that closed in this place, from 0. */
    outcome: async (index = 0) => (await nth('connection.closed', index)).outcome,
    /** What `onError` was told since the last call. */
    takeFaults: () => faults.splice(0),
  };
}
