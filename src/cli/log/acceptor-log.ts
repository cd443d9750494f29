import { inspect } from 'node:util';
import type { Acceptor } from '../../core/acceptor/acceptor.js';
import type { FaultSite } from '../../core/connection/connection.js';
import { watchNotable } from '../../workers/processes/event-forwarder.js';
import type { Log } from './log.js';
import { fieldsOf, logEvent } from './notable-events.js';

/** Puts what happens to a service in this process into the log. */
export class AcceptorLog {
  readonly #log: Log;
  readonly #service: () => string;
  /** An error's event comes just before its `onError`. */
  #lastLogged: unknown;

  constructor(log: Log, service: () => string) {
    this.#log = log;
    this.#service = service;
  }

  /** Until it has closed. */
  follow(acceptor: Acceptor): void {
    const stop = watchNotable(acceptor, (event) => {
      if (event.type === 'error') this.#lastLogged = event.error;
      logEvent(this.#log, this.#service(), event);
    });
    acceptor.state$.subscribe((state) => {
      // The last connection's events come after the acceptor's state.
      if (state === 'closed') setImmediate(stop);
    });
  }

  /** For a service that has no `onError` of its own. */
  readonly onError = (error: unknown, site: FaultSite): void => {
    const service = this.#service();
    if (error !== this.#lastLogged) logEvent(this.#log, service, { type: 'error', error, stage: site.stage });
    this.#lastLogged = undefined;
    this.#log.alsoPlain({ level: 'error', event: 'fault', service, ...fieldsOf(error) }, () => {
      const { connection, stage } = site;
      const where = connection
        ? `connection ${connection.id} (${connection.remote.address || 'local'})`
        : 'an acceptor';
      return `${where} failed to ${stage}: ${inspect(error)}`;
    });
  };
}
