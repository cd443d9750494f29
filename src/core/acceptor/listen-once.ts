import type { Observable } from 'rxjs';
import {
  oneshotDelays,
  oneshotMachine,
  type AcceptFailure,
  type OneshotMachineEvent,
} from '../../../machines/oneshot.js';
import type { Connection, Handler } from '../connection/connection.js';
import { events as connectionEvents } from '../connection/machine-events.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { afterTransitions } from '../engine/after-transitions.js';
import { TransitionCache, intern, type Action } from '../engine/transition-cache.js';
import { deferred } from '../../base/deferred.js';
import type { MirrorActor } from '../engine/mirror-actor.js';
import { AcceptError, OptionError, StateError } from '../../base/errors.js';
import { serve } from '../serving/run-handler.js';
import { checkHandler, strategyOf, type HandlerObject } from '../serving/strategy.js';
import { abortSignal, durationOrOff, fields, hasMethod } from '../../base/option-checks.js';
import { listenChecks, listenSettings, type PortOptions, type ListenSettings } from './listen-options.js';
import type { Endpoint, ListenerInfo } from '../../transport/transport.js';
import { AcceptorBase } from './acceptor-base.js';
import type { PortEvent } from './event-reporter.js';
import type { Stats } from './stats-counter.js';

/** The states of a one-shot acceptor. */
export type OneshotState = 'closed' | 'opening' | 'listening' | 'accepting';

/** What a one-shot acceptor's `events$` emits. */
export type OneshotEvent = PortEvent<OneshotState>;

/** An XState actor that follows a one-shot acceptor's machine. */
export type OneshotActor = MirrorActor<typeof oneshotMachine>;

/** The options of `listenOnce`. */
export type ListenOnceOptions = PortOptions;

/** The options of a one-shot `accept`. */
export interface AcceptOptions {
  /** Serves the client. Without one, the connection is yours to read, write and close. */
  handler?: Handler | HandlerObject | undefined;
  /** Milliseconds to wait for a client, or `Infinity`. Default 60,000. */
  timeout?: number | undefined;
  /** Gives up the wait. It does nothing to a connection already accepted. */
  signal?: AbortSignal | undefined;
}

/** A listening port that serves one client for each `accept`. Others wait unread, in order. */
export interface OneshotAcceptor extends AsyncDisposable {
  /** Takes one client. It rejects with an `AcceptError`, and then the port goes on listening unless it was closed. */
  accept(options?: AcceptOptions): Promise<Connection>;
  /** Rejects the pending `accept`, if there is one. */
  cancel(): void;
  /** Stops listening, and resolves when those who waited have been refused. Accepted connections live on. */
  close(): Promise<void>;
  address(): Endpoint;
  readonly state: OneshotState;
  readonly state$: Observable<OneshotState>;
  readonly events$: Observable<OneshotEvent>;
  readonly stats: Stats;
  readonly listener: ListenerInfo | undefined;
  readonly actor: OneshotActor;
}

interface Pending extends AcceptOptions {
  resolve(connection: Connection): void;
  reject(error: AcceptError): void;
  readonly onAbort: () => void;
}

const cache = new TransitionCache(oneshotMachine);
const checkOptions = fields(listenChecks);
const checkAccept = fields({
  handler(value, name) {
    checkHandler(value, name);
    if (hasMethod(value, 'make'))
      throw new OptionError(name, value, 'use a function or an object with handle');
  },
  timeout: durationOrOff,
  signal: abortSignal,
});

function acceptError(
  why: AcceptFailure,
  { timeout = oneshotDelays.accept, signal }: AcceptOptions,
): AcceptError {
  switch (why) {
    case 'timeout':
      return new AcceptError('ERR_ACCEPT_TIMEOUT', `No client came within ${timeout} ms.`);
    case 'cancelled':
      return new AcceptError('ERR_ACCEPT_CANCELLED', 'The accept was cancelled.');
    case 'aborted':
      return new AcceptError('ERR_ACCEPT_ABORTED', 'The accept was aborted.', { cause: signal?.reason });
    case 'closed':
      return new AcceptError('ERR_ACCEPT_CLOSED', 'The acceptor is closed.');
  }
}

/** Performs the one-shot machine's actions. */
class OneshotRunner
  extends AcceptorBase<typeof oneshotMachine, OneshotMachineEvent, OneshotState>
  implements OneshotAcceptor
{
  readonly #settings: ListenSettings;
  #pending: Pending | undefined;
  /** What `close` waits for: the port, and then those whom it refuses. */
  readonly #portClosed = deferred();
  readonly #refusals: Promise<unknown>[] = [];

  constructor(settings: ListenSettings) {
    super(cache, settings);
    this.#settings = settings;
  }

  accept(options: AcceptOptions = {}): Promise<Connection> {
    return new Promise((resolve, reject) => {
      checkAccept(options);
      if (this.state === 'closed') throw acceptError('closed', options);
      if (this.state === 'accepting')
        throw new StateError('Another accept is pending. Await it, or cancel it.');
      if (options.signal?.aborted) throw acceptError('aborted', options);
      const onAbort = (): void => {
        this.send(intern({ type: 'abort' }));
      };
      options.signal?.addEventListener('abort', onAbort);
      this.#pending = { ...options, resolve, reject, onAbort };
      this.send(intern({ type: 'accept', waiting: this.table.slotTable.queue.size > 0 }));
    });
  }

  cancel(): void {
    this.send(intern({ type: 'cancel' }));
  }

  async close(): Promise<void> {
    this.send(intern({ type: 'close' }));
    await this.#portClosed.promise;
    await Promise.all(this.#refusals);
  }

  onActive(runner: ConnectionRunner): void {
    const pending = this.#takePending();
    afterTransitions(() => {
      if (pending?.handler) serve(runner, strategyOf(pending.handler));
      else runner.work.keepsInput = true;
      pending?.resolve(runner.connection);
    });
  }

  onClosed(): void {
    this.#stopIfOver();
  }

  onHandlerFinished(): void {
    this.#stopIfOver();
  }

  protected get queueLimit(): number {
    return this.#settings.queueWhenSuspended;
  }

  protected start(): Promise<void> {
    return this.bind(this.#settings);
  }

  protected onLatecomer({ connection }: ConnectionRunner): void {
    this.#refusals.push(connection.closed);
  }

  protected onPortClosed(): void {
    this.#portClosed.resolve();
    this.#stopIfOver();
  }

  protected override perform(action: Action): void {
    const { table } = this;
    switch (action.type) {
      case 'rejectAccept': {
        const pending = this.#takePending();
        pending?.reject(acceptError((action.params as { why: AcceptFailure }).why, pending));
        break;
      }
      case 'refuseWaiting': {
        const refused = table
          .list()
          .filter(
            ({ connection, context }) =>
              connection.state.startsWith('accepting') || context.cause === 'refused',
          );
        for (const runner of refused) this.onLatecomer(runner);
        for (const runner of refused) runner.send(connectionEvents.shutdown);
        break;
      }
      default:
        super.perform(action);
    }
  }

  protected deadline(_name: string, since: number): number {
    return since + (this.#pending?.timeout ?? oneshotDelays.accept);
  }

  /** Accepted connections outlive the port, and what their handlers share outlives them. */
  #stopIfOver(): void {
    const { open, working, strategyHost, reporter } = this.table;
    if (this.state === 'closed' && open.size + working.size === 0)
      void strategyHost.stopSafely(undefined, reporter);
  }

  #takePending(): Pending | undefined {
    const pending = this.#pending;
    this.#pending = undefined;
    pending?.signal?.removeEventListener('abort', pending.onAbort);
    return pending;
  }
}

/**
 * Listens, but serves nobody until `accept()`. Up to `queue.max` clients (default: `backlog`) wait for a later call.
 *
 * @example
 * const data = await listenOnce({ port: 0 });
 * const connection = await data.accept({ timeout: 5000 });
 */
export async function listenOnce(options: ListenOnceOptions): Promise<OneshotAcceptor> {
  checkOptions(options);
  const acceptor = new OneshotRunner(listenSettings(options));
  await acceptor.open();
  return acceptor;
}
