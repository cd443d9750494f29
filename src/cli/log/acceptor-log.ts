import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import type { Acceptor, AcceptorEvent } from '../../core/acceptor/acceptor.js';
import type { FaultSite } from '../../core/connection/connection.js';
import type { PlainEvent } from '../../workers/processes/cluster-event.js';
import type { Log } from './log.js';
import { fieldsOf, logEvent } from './notable-events.js';

/** `events$` would make the acceptor build every event. A diagnostics channel costs only its own. */
const CHANNELS = ['connection.refused', 'connection.closed', 'connection.discarded', 'error'].map(
  (type) => `lastword:${type}`,
);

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
    const take = (message: unknown): void => {
      const event = message as AcceptorEvent & { acceptor: unknown };
      if (event.acceptor !== acceptor || !('connection' in event)) return;
      if (event.type === 'connection.closed' && event.outcome.ending === 'clean') return;
      if (event.type === 'error') this.#lastLogged = event.error;
      logEvent(this.#log, this.#service(), { ...event, remote: event.connection?.remote } as PlainEvent);
    };
    for (const name of CHANNELS) subscribe(name, take);
    acceptor.state$.subscribe((state) => {
      // The last connection's events come after the acceptor's state.
      if (state === 'closed') setImmediate(() => CHANNELS.map((name) => unsubscribe(name, take)));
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
