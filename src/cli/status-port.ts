import { isDeepStrictEqual } from 'node:util';
import type { Acceptor } from '../core/acceptor/acceptor.js';
import { listen } from '../core/acceptor/listen.js';
import { statusHandler, type StatusOptions } from '../handlers/status/index.js';
import { hostAndPort } from '../transport/transport.js';
import type { Log } from './log/log.js';
import { fieldsOf } from './log/notable-events.js';
import { ServiceError } from './output.js';
import type { Change } from './ports/port-server.js';
import type { Configuration } from './services-file.js';

export const STATUS_NAME = 'the status port';

/** Probes and scrapers are few, and must not take the descriptors of the services. */
const SLOTS = 256;
/** Milliseconds that an answer on its way gets when the port closes. */
const DRAIN = 100;

/** Liveness, readiness and metrics, on the address that the latest configuration asks for. */
export class StatusPort {
  readonly #options: StatusOptions;
  readonly #log: Log;
  #address: Configuration['status'];
  #acceptor: Acceptor | undefined;

  constructor(options: StatusOptions, log: Log) {
    this.#options = options;
    this.#log = log;
  }

  /** A new address answers at once, so that a slow start is seen to be alive. */
  async prepare(asked: Configuration['status']): Promise<Change> {
    const address =
      asked && (asked.port === undefined ? asked : { port: asked.port, host: asked.host ?? '127.0.0.1' });
    if (isDeepStrictEqual(address, this.#address))
      return { commit: () => undefined, undo: () => Promise.resolve() };
    const next = address && (await this.#open(address));
    return {
      undo: async () => next?.close({ timeout: DRAIN }),
      commit: () => {
        void this.close();
        this.#address = address;
        this.#acceptor = next;
        if (next) this.#announce(next);
      },
    };
  }

  async close(): Promise<void> {
    await this.#acceptor?.close({ timeout: DRAIN });
  }

  async #open(address: NonNullable<Configuration['status']>): Promise<Acceptor> {
    return listen({
      ...address,
      handler: statusHandler(this.#options),
      maxConnections: SLOTS,
      onError: (error) =>
        this.#log.repeatable({ level: 'error', event: 'status.failed', ...fieldsOf(error) }),
    }).catch((error: unknown) => {
      throw new ServiceError(STATUS_NAME, error);
    });
  }

  #announce(acceptor: Acceptor): void {
    const { address, port } = acceptor.address();
    const url = port === 0 ? `unix:${address}` : `http://${hostAndPort(address, port)}`;
    this.#log.say(`status ${url}`, { event: 'status', url });
  }
}
