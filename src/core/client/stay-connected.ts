import { fields, text } from '../../base/option-checks.js';
import { checkOneAddress } from '../acceptor/listen-options.js';
import { checkHandler } from '../serving/strategy.js';
import { checkBackOff } from './back-off.js';
import type { Client, ClientOptions } from './client.js';
import { ClientRunner } from './client-runner.js';
import { connectChecks } from './connect-options.js';

const checkOptions = fields({ ...connectChecks, backOff: checkBackOff, name: text });

/**
 * Connects, runs the handler, and connects again after a wait whenever an attempt fails or the connection ends, until
 * `close()`. It resolves as the first attempt begins, and so also while the server is down.
 *
 * @example
 * const client = await stayConnected({ port: 7000, handler: fromMachine(machine) });
 */
export async function stayConnected(options: ClientOptions): Promise<Client> {
  checkOptions(options);
  checkOneAddress(options);
  checkHandler(options.handler, 'handler');
  options.signal?.throwIfAborted();
  const client = new ClientRunner(options);
  await client.open();
  return client;
}
