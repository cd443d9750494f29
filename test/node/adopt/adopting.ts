import { once } from 'node:events';
import { expect } from 'chai';
import { acceptorOf, adopt } from 'lastword/node';
import { certificate } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { until } from '../../support/waiting.ts';

export const PROXY = 'PROXY TCP4 192.0.2.1 192.0.2.2 1234 443\r\n';
export const behindProxy = { proxyProtocol: { trust: ['127.0.0.1'] } };
export const trusting = () => ({ ca: certificate().cert, servername: 'localhost' });

/** The two kinds of socket that an adopted server gets, by the options that choose them. */
export const kinds = { lent: {}, driven: { maxOutput: 1 << 30 } };

/** Adopts a server and lets it listen. The test fails if `onError` is told of anything. */
export async function adopted(server, options = {}, address = [0, '127.0.0.1']) {
  const faults = [];
  const outcomes = [];
  const acceptor = acceptorOf(adopt(server, { onError: (error) => faults.push(error), ...options }));
  acceptor.events$.subscribe(({ type, outcome }) => type === 'connection.closed' && outcomes.push(outcome));
  afterTest(async () => {
    await acceptorOf(server).close({ timeout: 0 });
    expect(faults).to.deep.equal([]);
  });
  await once(server.listen(...address), 'listening');
  await until(() => acceptor.listener);
  const secure = 'setSecureContext' in server && { tls: trusting() };
  return {
    server,
    acceptor,
    port: acceptor.address().port,
    dial: (more) => dial(acceptor.address(), { ...secure, ...more }),
    outcome: async (index = 0) => (await until(() => outcomes.length > index), outcomes[index]),
  };
}
