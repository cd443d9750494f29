import { channel, type Channel } from 'node:diagnostics_channel';
import type { Observable } from 'rxjs';
import { Subject } from '../../base/rxjs.js';
import type { RefusalReason } from '../../../machines/connection.js';
import type { Connection, ConnectionState, FaultSite, Outcome } from '../connection/connection.js';
import { reportFault } from '../connection/fault-log.js';
import { afterTransitions } from '../engine/after-transitions.js';
import type { Transition } from '../engine/transition-cache.js';
import type { FaultSink } from '../../base/call-safely.js';
import { SafeObservable } from '../engine/safe-observable.js';

/** What happens on either kind of acceptor. */
export type PortEvent<State extends string = string> =
  | ({ readonly type: 'acceptor.transition' } & Transition<State>)
  | ({
      readonly type: 'connection.transition';
      readonly connection: Connection;
    } & Transition<ConnectionState>)
  | { readonly type: 'connection.accepted'; readonly connection: Connection }
  | { readonly type: 'connection.activated'; readonly connection: Connection }
  | { readonly type: 'connection.refused'; readonly connection: Connection; readonly reason: RefusalReason }
  | { readonly type: 'connection.closed'; readonly connection: Connection; readonly outcome: Outcome }
  /** A handler has left input after its connection's `connection.closed`. */
  | { readonly type: 'connection.discarded'; readonly connection: Connection; readonly bytes: number }
  | ({ readonly type: 'error'; readonly error: unknown } & FaultSite);

const channels: Readonly<Record<PortEvent['type'], Channel>> = {
  'acceptor.transition': channel('lastword:acceptor.transition'),
  'connection.transition': channel('lastword:connection.transition'),
  'connection.accepted': channel('lastword:connection.accepted'),
  'connection.activated': channel('lastword:connection.activated'),
  'connection.refused': channel('lastword:connection.refused'),
  'connection.closed': channel('lastword:connection.closed'),
  'connection.discarded': channel('lastword:connection.discarded'),
  error: channel('lastword:error'),
};

/** Tells an acceptor's subscribers, the diagnostics channels and `onError` what happens. */
export class EventReporter implements FaultSink {
  readonly #subject = new Subject<PortEvent>();
  readonly #acceptor: object;
  readonly #onError: (error: unknown, site: FaultSite) => unknown;

  constructor(acceptor: object, onError: (error: unknown, site: FaultSite) => unknown) {
    this.#acceptor = acceptor;
    this.#onError = onError;
  }

  events<State extends string>(): Observable<PortEvent<State>> {
    return new SafeObservable<PortEvent>((observer) => this.#subject.subscribe(observer), this) as Observable<
      PortEvent<State>
    >;
  }

  /** Ask first, so that an event for nobody is never built. */
  wants(type: PortEvent['type']): boolean {
    return this.#subject.observed || channels[type].hasSubscribers;
  }

  emit(event: PortEvent): void {
    afterTransitions(() => {
      this.#subject.next(event);
      if (channels[event.type].hasSubscribers)
        channels[event.type].publish({ ...event, acceptor: this.#acceptor });
    });
  }

  /** What a peer causes is kept from `onError`, or any peer could fill the log. */
  error(error: unknown, site: FaultSite, blame: 'peer' | 'program'): void {
    this.emit({ type: 'error', error, ...site });
    if (blame === 'program') this.#tell(error, site);
  }

  /** A subscriber's own fault. It is no event, or a subscriber that always throws would loop. */
  fail(error: unknown): void {
    this.#tell(error, { stage: 'serve', connection: undefined });
  }

  #tell(error: unknown, site: FaultSite): void {
    afterTransitions(() => {
      reportFault(this.#onError, error, site);
    });
  }
}
