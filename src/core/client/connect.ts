import type { ConnectionOptions as TlsClientOptions } from 'node:tls';
import type { Connection, Stage } from '../connection/connection.js';
import { events } from '../connection/machine-events.js';
import { reportFault } from '../connection/fault-log.js';
import { PublicConnection } from '../connection/public-connection.js';
import {
  initialTransitionOf,
  ConnectionRunner,
  type ConnectionOwner,
} from '../connection/connection-runner.js';
import { afterTransitions } from '../engine/after-transitions.js';
import { ConnectionError, FrameError } from '../../base/errors.js';
import { ActorTree } from '../actor-tree/actor-tree.js';
import { abortSignal, duration, fields, integer, text } from '../../base/option-checks.js';
import {
  connectionChecks,
  connectionSettings,
  type ConnectionOptions,
} from '../connection/connection-options.js';
import { checkOneAddress, socketPath } from '../acceptor/listen-options.js';
import { tlsOptions } from '../../transport/tls/option-checks.js';
import { descriptorBudgetOf } from '../../transport/descriptor-budget.js';

/** The options of `connect`. Give `port` or `path`. */
export interface ConnectOptions extends ConnectionOptions {
  port?: number | undefined;
  /** Default `127.0.0.1`. */
  host?: string | undefined;
  /** A Unix socket. */
  path?: string | undefined;
  /** node:tls client options. The certificate is checked against `host`. Default: no TLS. */
  tls?: TlsClientOptions | undefined;
  /** Milliseconds for connecting and the TLS handshake together. Default: `timeouts.handshake`, 10,000. */
  timeout?: number | undefined;
  /** Gives up the attempt. It does nothing to a connection once made, which may still have bytes to flush. */
  signal?: AbortSignal | undefined;
}

const checkOptions = fields({
  port: integer(1, 65_535),
  ...connectionChecks,
  host: text,
  path: socketPath,
  tls: tlsOptions,
  timeout: duration,
  signal: abortSignal,
});

/**
 * Makes an outgoing connection, on the same machine as an accepted one. It rejects with Node's own error (such as
 * `ECONNREFUSED`), an `ERR_CONNECT_TIMEOUT`, or the signal's reason.
 *
 * @example
 * const connection = await connect({ port: 7000 });
 */
export function connect(options: ConnectOptions): Promise<Connection> {
  return new Promise((resolve, reject) => {
    checkOptions(options);
    checkOneAddress(options);
    const { port, host = '127.0.0.1', path, tls, signal } = options;
    signal?.throwIfAborted();
    const { network, clock, socket, delays, policy, inspect, onError } = connectionSettings(options);
    const timeout = options.timeout ?? delays.handshake;
    const connecting = { ...delays, handshake: timeout };
    const budget = descriptorBudgetOf(network);

    const tell = (error: unknown, stage: Stage): void => {
      if (error instanceof FrameError) return;
      afterTransitions(() => {
        reportFault(onError, error, { stage, connection: runner.connection });
      });
    };
    const giveUp = (): void => {
      reject(signal?.reason);
      runner.send(events.abort);
    };
    const failure = (): unknown => {
      const { cause, error = runner.endError } = runner.outcome();
      if (cause !== 'handshake-timeout') return error;
      const target = path ?? `${host}:${port}`;
      return new ConnectionError(
        'ERR_CONNECT_TIMEOUT',
        `Could not connect to ${target} within ${timeout} ms.`,
      );
    };
    let settle: ((made: boolean) => void) | undefined = (made) => {
      settle = undefined;
      signal?.removeEventListener('abort', giveUp);
      if (made) resolve(runner.connection);
      else reject(failure());
    };

    const owner: ConnectionOwner = {
      side: 'client',
      clock,
      policy,
      // `timeout` is for connecting alone, and not for a later STARTTLS.
      get delays() {
        return settle ? connecting : delays;
      },
      actors: new ActorTree(inspect, {
        fail: (error) => {
          tell(error, 'serve');
        },
      }),
      report: tell,
      perform({ type }) {
        switch (type) {
          case 'startTls':
            runner.startTls({ side: 'client', options: tls ?? {} });
            break;
          case 'requestSlot':
            runner.send(events.activate);
            break;
          case 'startHandler':
            runner.work.keepsInput = true;
            settle?.(true);
            break;
          case 'offerForEviction':
            if (!settle) budget.offer(runner, 'lingering');
            break;
          case 'withdrawOffer':
            budget.withdraw(runner);
            break;
          case 'reportOutcome':
            budget.release();
            settle?.(false);
            break;
        }
      },
    };

    const first = initialTransitionOf(tls ? ['dial', 'tls'] : ['dial']);
    const runner: ConnectionRunner = new ConnectionRunner(
      owner,
      network.connect({ ...socket, port, host, path }),
      first,
      PublicConnection,
    );
    // Where it does not fit, the system says so with EMFILE.
    budget.take();
    if (owner.actors.inspected) runner.connection.actor.getSnapshot();
    signal?.addEventListener('abort', giveUp);
    runner.run(first);
  });
}
