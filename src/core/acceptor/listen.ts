import type { AcceptorOptions } from './acceptor-options.js';
import type { Acceptor } from './acceptor.js';
import { AcceptorRunner } from './acceptor-runner.js';

/** Makes an acceptor that does not listen until `open()`. A wrong option throws an `OptionError`. */
export function createAcceptor(options: AcceptorOptions): Acceptor {
  return new AcceptorRunner(options);
}

/**
 * Makes an acceptor and opens it.
 *
 * @example
 * const acceptor = await listen({ port: 7000, handler: (connection) => connection.data$ });
 */
export async function listen(options: AcceptorOptions): Promise<Acceptor> {
  const acceptor = createAcceptor(options);
  await acceptor.open();
  return acceptor;
}
