import type { Observable } from 'rxjs';
import { Subject } from '../../base/rxjs.js';
import { clientDelays, clientMachine, type ClientMachineEvent } from '../../../machines/client.js';
import { systemClock } from '../../base/clock.js';
import type { CloseOptions, DrainResult } from '../acceptor/acceptor.js';
import { WorkingHandlers } from '../acceptor/working-handlers.js';
import { checkClose, Drain } from '../acceptor/drain.js';
import type { Connection } from '../connection/connection.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { events as connectionEvents } from '../connection/machine-events.js';
import { afterTransitions } from '../engine/after-transitions.js';
import { MachineRunner } from '../engine/machine-runner.js';
import { SafeObservable, statesOf } from '../engine/safe-observable.js';
import { TransitionCache, intern, type Action } from '../engine/transition-cache.js';
import { serve } from '../serving/run-handler.js';
import { strategyOf, type SharedActorStatus, type Strategy } from '../serving/strategy.js';
import { BackOff } from './back-off.js';
import type { Client, ClientEvent, ClientOptions, ClientState } from './client.js';
import { Dialer, type DialWatcher } from './dialer.js';

const cache = new TransitionCache(clientMachine);

/** Performs the client machine's actions. */
export class ClientRunner extends MachineRunner<ClientMachineEvent> implements Client, DialWatcher {
  /** An actor tree asks its root for one. */
  readonly listener = undefined;
  connection: Connection | undefined;
  readonly #dialer: Dialer;
  readonly #strategy: Strategy;
  readonly #backOff: BackOff;
  readonly #name: string | undefined;
  readonly #signal: AbortSignal | undefined;
  readonly #events = new Subject<ClientEvent>();
  readonly #working = new WorkingHandlers();
  readonly #onAbort = (): void => void this.close();
  readonly #drain = new Drain();
  #actor: Client['actor'] | undefined;

  constructor(options: ClientOptions) {
    super(cache, options.clock ?? systemClock, cache.start());
    this.#dialer = new Dialer(options, this);
    this.#strategy = strategyOf(options.handler);
    this.#backOff = new BackOff(options.backOff);
    this.#name = options.name;
    this.#signal = options.signal;
  }

  get state(): ClientState {
    return this.current.state as ClientState;
  }

  get state$(): Observable<ClientState> {
    return statesOf(this, this.#dialer);
  }

  get events$(): Observable<ClientEvent> {
    return new SafeObservable<ClientEvent>((observer) => this.#events.subscribe(observer), this.#dialer);
  }

  get actor(): Client['actor'] {
    return (this.#actor ??= this.#dialer.actors.mirrorAcceptor<typeof clientMachine>(this, this.#name));
  }

  /** For an inspector. */
  sharedActors(): SharedActorStatus[] {
    return this.#dialer.strategyHost.sharedActors();
  }

  /** Starts the strategy, and then the first attempt. */
  async open(): Promise<void> {
    const dialer = this.#dialer;
    if (dialer.actors.inspected) this.actor.getSnapshot();
    // An inspector must see the actor end, even if nothing comes of it.
    await dialer.start(this.#strategy).catch((error: unknown) => {
      this.send(intern({ type: 'close' }));
      throw error;
    });
    this.#drain.started = true;
    if (this.#signal?.aborted) {
      await this.close();
      throw this.#signal.reason;
    }
    // Only now, because a strategy may have had to load a module to know.
    this.#drain.waitsForHandlers = this.#strategy.waitForHandlers === true;
    this.#signal?.addEventListener('abort', this.#onAbort);
    this.run(cache.start());
  }

  async close(options: CloseOptions = {}): Promise<DrainResult> {
    checkClose(options);
    const drain = this.#drain;
    drain.cutAt = Math.min(drain.cutAt, this.clock.now() + (options.timeout ?? clientDelays.drain));
    if (this.state !== 'draining') drain.waitsForHandlers ||= options.waitForHandlers === true;
    this.retime();
    this.send(intern({ type: 'close' }));
    return drain.over.promise;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  onConnected({ connection }: ConnectionRunner): void {
    this.connection = connection;
    this.send(intern({ type: 'connected' }));
  }

  onFailed(error: unknown): void {
    if (this.state !== 'draining') this.#emit({ type: 'connect.failed', error });
    this.#disconnected();
  }

  onClosed(runner: ConnectionRunner): void {
    this.connection = undefined;
    if (!runner.work.finished) this.#working.add(runner);
    this.#emit({ type: 'connection.closed', connection: runner.connection, outcome: runner.outcome() });
    this.#disconnected();
  }

  onHandlerFinished(runner: ConnectionRunner): void {
    if (this.#working.delete(runner)) this.#endIfDrained();
  }

  onRecount(runner: ConnectionRunner): void {
    this.#working.review(runner);
  }

  protected perform({ type }: Action): void {
    const { runner } = this.#dialer;
    switch (type) {
      case 'dial':
        this.#dial();
        break;
      case 'abortDial':
        runner?.send(connectionEvents.abort);
        break;
      case 'startHandler':
        if (runner) this.#startHandler(runner);
        break;
      case 'lengthenBackOff':
        this.#backOff.lengthen();
        this.#emit({ type: 'client.backOff', delay: this.#backOff.delay });
        break;
      case 'resetBackOff':
        this.#backOff.reset();
        break;
      case 'shutDownConnection':
        runner?.send(connectionEvents.shutdown);
        break;
      case 'awaitDrained':
        this.#drain.awaited = this.#unfinished;
        this.#endIfDrained();
        break;
      case 'cutConnection':
        this.#drain.cut = this.#unfinished;
        runner?.send(connectionEvents.cutAtShutdown);
        this.#working.abandon();
        this.#endIfDrained();
        break;
      case 'reportClosed':
        this.#release();
        break;
    }
  }

  protected deadline(name: string, since: number): number {
    if (name === 'drain') return this.#drain.cutAt;
    return since + (name === 'stable' ? this.#backOff.resetAfter : this.#backOff.delay);
  }

  /** How many connections and handlers a drain would wait for. */
  get #unfinished(): number {
    const waits = this.#drain.waitsForHandlers || this.#dialer.strategyHost.waitsForHandlers;
    return Number(this.connection !== undefined) + (waits ? this.#working.size : 0);
  }

  #dial(): void {
    try {
      this.#dialer.dial();
    } catch (error) {
      this.onFailed(error);
    }
  }

  #startHandler(runner: ConnectionRunner): void {
    this.#emit({ type: 'connection.activated', connection: runner.connection });
    afterTransitions(() => {
      serve(runner, this.#strategy);
    });
  }

  #disconnected(): void {
    this.send(intern({ type: 'disconnected' }));
    this.#endIfDrained();
  }

  #endIfDrained(): void {
    if (this.state === 'draining' && this.#unfinished === 0) this.send(intern({ type: 'drained' }));
  }

  #release(): void {
    this.#signal?.removeEventListener('abort', this.#onAbort);
    this.#working.setReleased(true);
    afterTransitions(() => {
      this.#events.complete();
    });
    this.#drain.finish(() => this.#dialer.strategyHost.stopSafely(this.#strategy, this.#dialer));
  }

  #emit(event: ClientEvent): void {
    afterTransitions(() => {
      this.#events.next(event);
    });
  }
}
