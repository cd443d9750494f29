import { AsyncResource } from 'node:async_hooks';
import { acceptorDelays, acceptorMachine, type AcceptorMachineEvent } from '../../../machines/acceptor.js';
import type { Connection } from '../connection/connection.js';
import { events as connectionEvents } from '../connection/machine-events.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { afterTransitions } from '../engine/after-transitions.js';
import { TransitionCache, intern, type Action } from '../engine/transition-cache.js';
import { StateError } from '../../base/errors.js';
import { serve } from '../serving/run-handler.js';
import {
  acceptorSettings,
  updated,
  type AcceptorOptions,
  type AcceptorSettings,
  type AcceptorUpdate,
} from './acceptor-options.js';
import { boolean, duration, fields, oneOf } from '../../base/option-checks.js';
import { addressChecks, type ListenAddress } from './listen-options.js';
import type { Acceptor, AcceptorDump, AcceptorState, CloseOptions, DrainResult } from './acceptor.js';
import { describe, dump } from './info-and-dump.js';
import { AcceptorBase } from './acceptor-base.js';
import { checkClose, Drain } from './drain.js';

const cache = new TransitionCache(acceptorMachine);

const slots = (free: boolean) => ({
  waiting: intern({ type: 'slots', free, waiting: true }),
  nobody: intern({ type: 'slots', free, waiting: false }),
});
const slotFree = slots(true);
const slotsTaken = slots(false);
const drained = intern({ type: 'drained' });

const checkAddress = fields(addressChecks);
const checkSuspend = fields({ connections: boolean });

/** Taking the backlog may hold off the cut for so many milliseconds. Those who are left in it are reset. */
const BACKLOG_TIME = 1000;

/** Performs the acceptor machine's actions. */
export class AcceptorRunner
  extends AcceptorBase<typeof acceptorMachine, AcceptorMachineEvent, AcceptorState>
  implements Acceptor
{
  #options: AcceptorOptions;
  #settings: AcceptorSettings;
  #drain = new Drain();
  /** A client that waited is activated by another's leaving, and must not inherit that one's async context. */
  #scopes: WeakMap<ConnectionRunner, AsyncResource> | undefined;
  #backOff = acceptorDelays.backOff;

  constructor(options: AcceptorOptions) {
    const settings = acceptorSettings(options);
    super(cache, settings);
    this.#options = { ...options };
    this.#settings = settings;
    // It starts as after a drain.
    this.#drain.over.resolve({ finished: 0, cut: 0 });
  }

  get connections(): ReadonlySet<Connection> {
    return this.table.connections;
  }

  override async open(address?: ListenAddress): Promise<void> {
    if (this.state !== 'closed')
      throw new StateError(`The acceptor is ${this.state}. Only a closed one can open.`);
    if (address !== undefined) {
      checkAddress(address);
      const host = address.port === undefined ? undefined : this.#options.host;
      this.#configure({
        ...this.#options,
        port: undefined,
        path: undefined,
        fd: undefined,
        host,
        mode: address.path === undefined ? undefined : this.#options.mode,
        ...address,
      });
    }
    await super.open().catch(async (error: unknown) => {
      await this.#drain.over.promise;
      throw error;
    });
  }

  suspend(options: { connections?: boolean | undefined } = {}): void {
    checkSuspend(options);
    this.#mustBeOpen('suspend');
    this.send(intern({ type: 'suspend', connections: options.connections ?? false }));
  }

  resume(): void {
    this.#mustBeOpen('resume');
    this.send(intern({ type: 'resume' }));
  }

  async close(options: CloseOptions = {}): Promise<DrainResult> {
    checkClose(options);
    const drain = this.#drain;
    if (this.state === 'closed') {
      await drain.over.promise;
      return { finished: 0, cut: 0 };
    }
    drain.cutAt = Math.min(drain.cutAt, this.clock.now() + (options.timeout ?? acceptorDelays.drain));
    // A second call can only shorten the wait.
    if (this.state !== 'draining') drain.waitsForHandlers ||= options.waitForHandlers === true;
    this.retime();
    this.send(intern({ type: 'close' }));
    return drain.over.promise;
  }

  update(changes: AcceptorUpdate): void {
    this.#configure(updated(this.#options, changes));
    this.#countSlots();
  }

  info(): string {
    return describe(this, this.#settings, this.table.slotTable.slots.size);
  }

  dump(): AcceptorDump {
    return dump(this, this.#settings, this.table.list(), this.sharedActors());
  }

  onActive(runner: ConnectionRunner): void {
    afterTransitions(() => {
      const scope = this.#scopes?.get(runner);
      this.#scopes?.delete(runner);
      if (scope) scope.runInAsyncScope(serve, undefined, runner, this.#settings.strategy);
      else serve(runner, this.#settings.strategy);
    });
  }

  onSlotFreed(): void {
    this.#countSlots();
  }

  onClosed(runner: ConnectionRunner): void {
    if (runner.work.finished || !this.#waitsForHandlers) this.#noteEnd(runner);
  }

  onHandlerFinished(runner: ConnectionRunner): void {
    if (this.#waitsForHandlers) this.#noteEnd(runner);
  }

  protected onLatecomer(): void {
    this.#drain.awaited++;
  }

  protected onPortClosed(reset: number): void {
    this.#countReset(reset);
    this.retime();
    this.#endIfDrained();
  }

  protected async start(): Promise<void> {
    const previous = this.#drain;
    const drain = (this.#drain = new Drain());
    this.table.working.setReleased(false);
    await previous.over.promise;
    const report = (error: unknown): void =>
      this.table.reporter.error(error, { stage: 'serve', connection: undefined }, 'program');
    await this.#settings.strategy.start?.(report, this.table.strategyHost);
    drain.started = true;
    this.table.strategyHost.hasStopped = false;
    // Only now, because a strategy may have had to load a module to know.
    drain.waitsForHandlers ||= this.#settings.strategy.waitForHandlers === true;
    await this.bind(this.#settings);
  }

  protected override enqueue(client: ConnectionRunner): void {
    (this.#scopes ??= new WeakMap()).set(client, new AsyncResource('lastword:queue'));
    super.enqueue(client);
  }

  protected override onAcceptError(error: Error): void {
    const hook = this.#settings.onAcceptError;
    super.onAcceptError(error, hook ? 'peer' : 'program');
    try {
      const answer = hook?.(error) ?? 'continue';
      if (typeof answer === 'object') {
        duration(answer.backOff, 'backOff');
        this.#backOff = answer.backOff;
        this.send(intern({ type: 'backOff' }));
      } else {
        oneOf('continue', 'close')(answer, 'answer of onAcceptError');
        if (answer === 'close') void this.close();
      }
    } catch (fault) {
      super.onAcceptError(fault);
    }
  }

  protected override perform(action: Action): void {
    const { table } = this;
    switch (action.type) {
      case 'countSlots':
        this.#countSlots();
        break;
      case 'pauseConnections':
        for (const runner of table.list()) runner.send(connectionEvents.pause);
        break;
      case 'resumeConnections':
        for (const runner of table.list()) runner.send(connectionEvents.resume);
        break;
      case 'shutDownConnections':
        this.#drain.awaited += this.#unfinished;
        for (const runner of table.list()) runner.send(connectionEvents.shutdown);
        this.#endIfDrained();
        break;
      case 'cutConnections':
        this.#cut();
        break;
      case 'reportClosed':
        table.working.setReleased(true);
        this.#drain.finish(() => table.strategyHost.stopSafely(this.#settings.strategy, table.reporter));
        break;
      default:
        super.perform(action);
    }
  }

  protected deadline(name: string, since: number): number {
    if (name !== 'drain') return since + this.#backOff;
    return Math.max(this.#drain.cutAt, this.takingBacklog ? since + BACKLOG_TIME : -Infinity);
  }

  protected get queueLimit(): number {
    const { queueWhenFull, queueWhenSuspended } = this.#settings;
    return this.state === 'listening.full' ? queueWhenFull : queueWhenSuspended;
  }

  /** The host is asked each time, because a handler may start shared actors in the midst of a drain. */
  get #waitsForHandlers(): boolean {
    return this.#drain.waitsForHandlers || this.table.strategyHost.waitsForHandlers;
  }

  /** How many connections and handlers a drain would wait for. */
  get #unfinished(): number {
    const { open, working } = this.table;
    return open.size + (this.#waitsForHandlers ? working.size : 0);
  }

  /** A drain waits for this one no longer. Before its timeout, one that was reset untold or lost its handler counts as cut. */
  #noteEnd({ context: { cause }, work }: ConnectionRunner): void {
    const untold = cause === 'handshake-timeout' || cause === 'overload';
    if ((untold || work.lost) && this.state === 'draining' && this.current.timers.length > 0)
      this.#drain.cut++;
    this.#endIfDrained();
  }

  #countReset(clients: number): void {
    this.#drain.awaited += clients;
    this.#drain.cut += clients;
  }

  #endIfDrained(): void {
    if (this.#unfinished === 0 && !this.takingBacklog) this.send(drained);
  }

  #cut(): void {
    const { table } = this;
    const drain = this.#drain;
    this.#countReset(this.closePort());
    drain.cut += this.#unfinished;
    for (const runner of table.list()) runner.send(connectionEvents.cutAtShutdown);
    // Counted once: a later drain does not wait for them again.
    if (this.#waitsForHandlers) table.working.abandon();
    this.#endIfDrained();
  }

  #configure(options: AcceptorOptions): void {
    this.#settings = acceptorSettings(options);
    this.#options = options;
    this.table.configure(this.#settings);
  }

  #countSlots(): void {
    const { slots, queue } = this.table.slotTable;
    const counts = slots.size < this.#settings.maxConnections ? slotFree : slotsTaken;
    this.send(queue.size > 0 ? counts.waiting : counts.nobody);
  }

  /** A drain ignores the call, so that a signal handler need not know whether another came first. */
  #mustBeOpen(verb: string): void {
    if (this.state === 'closed' || this.state === 'opening') {
      throw new StateError(`The acceptor is ${this.state}. Await open() before you ${verb} it.`);
    }
  }
}
