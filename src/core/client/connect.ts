import { deferred } from '../../base/deferred.js';
import { fields } from '../../base/option-checks.js';
import { checkOneAddress } from '../acceptor/listen-options.js';
import type { Connection } from '../connection/connection.js';
import { events } from '../connection/machine-events.js';
import { afterTransitions } from '../engine/after-transitions.js';
import { serve } from '../serving/run-handler.js';
import { strategyOf } from '../serving/strategy.js';
import { connectChecks, type ConnectOptions } from './connect-options.js';
import { Dialer } from './dialer.js';

const checkOptions = fields(connectChecks);

/**
 * Makes an outgoing connection, on the same machine as an accepted one. It rejects with Node's own error (such as
 * `ECONNREFUSED`), an `ERR_CONNECT_TIMEOUT`, or the signal's reason.
 *
 * @example
 * const connection = await connect({ port: 7000 });
 * const { closed } = await connect({ port: 7000, handler: fromMachine(machine) });
 */
export async function connect(options: ConnectOptions): Promise<Connection> {
  checkOptions(options);
  checkOneAddress(options);
  const { signal, handler } = options;
  signal?.throwIfAborted();
  const strategy = handler && strategyOf(handler);
  const made = deferred<Connection>();
  // Also without a strategy, because the caller may give the connection to a handler.
  const stop = (): Promise<void> => dialer.strategyHost.stopSafely(strategy, dialer);
  const giveUp = (): void => {
    made.reject(signal?.reason);
    dialer.runner?.send(events.abort);
  };

  const dialer: Dialer = new Dialer(options, {
    onConnected(runner) {
      signal?.removeEventListener('abort', giveUp);
      if (strategy) afterTransitions(() => serve(runner, strategy));
      else runner.work.keepsInput = true;
      made.resolve(runner.connection);
    },
    onFailed: made.reject,
    onClosed(runner) {
      if (runner.work.finished) void stop();
    },
    onHandlerFinished: () => void stop(),
  });

  if (strategy) await dialer.start(strategy);
  try {
    // Again, because a strategy may be slow to start.
    signal?.throwIfAborted();
    signal?.addEventListener('abort', giveUp);
    dialer.dial();
    return await made.promise;
  } catch (error) {
    signal?.removeEventListener('abort', giveUp);
    await stop();
    throw error;
  }
}
