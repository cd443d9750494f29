import { AsyncResource } from 'node:async_hooks';
import { acceptorDelays, acceptorMachine, type AcceptorMachineEvent } from '../../machines/acceptor.js';
import type { Connection } from '../connection/connection.js';
import { events as connectionEvents } from '../connection/events.js';
import type { Link } from '../connection/link.js';
import { afterwards } from '../engine/afterwards.js';
import { Chart, intern, type Action } from '../engine/chart.js';
import { StateError } from '../errors.js';
import { serve } from '../handlers/serve.js';
import {
  acceptorSettings,
  updated,
  type AcceptorOptions,
  type AcceptorSettings,
  type AcceptorUpdate,
} from '../options/acceptor-options.js';
import { boolean, duration, durationOrZero, fields, oneOf } from '../options/checks.js';
import { addressChecks, type ListenAddress } from '../options/listen-options.js';
import type { Acceptor, AcceptorDump, AcceptorState, CloseOptions, DrainResult } from './acceptor.js';
import { describe, dump } from './describe.js';
import { Port } from './port.js';

const chart = new Chart(acceptorMachine);

const client = {
  room: intern({ type: 'client', room: true }),
  noRoom: intern({ type: 'client', room: false }),
};
const slots = (free: boolean) => ({
  waiting: intern({ type: 'slots', free, waiting: true }),
  nobody: intern({ type: 'slots', free, waiting: false }),
});
const slotFree = slots(true);
const slotsTaken = slots(false);
const drained = intern({ type: 'drained' });

const checkAddress = fields(addressChecks);
const checkSuspend = fields({ connections: boolean });
const checkClose = fields({ timeout: durationOrZero, waitForHandlers: boolean });

/** Taking the backlog may hold off the cut for so many milliseconds. Those who are left in it are reset. */
const BACKLOG_TIME = 1000;

/** One run of an acceptor, from `open` until it is closed again. */
interface Run {
  /** Settles when all is released, the strategy included. */
  readonly over: Promise<DrainResult>;
  readonly finish: (result: Promise<DrainResult>) => void;
  started: boolean;
  cutAt: number;
  /** Whether the drain waits for handlers whose socket has closed. */
  patient: boolean;
  /** How many connections and handlers the drain has waited for, and how many of those it has cut. */
  awaited: number;
  cut: number;
}

/** Performs the acceptor machine's actions. */
export class RunningAcceptor
  extends Port<typeof acceptorMachine, AcceptorMachineEvent, AcceptorState>
  implements Acceptor
{
  #options: AcceptorOptions;
  #settings: AcceptorSettings;
  #run: Run | undefined;
  #opening: Promise<void> | undefined;
  /** The client that the `client` event is about. */
  #client: Link | undefined;
  /** A client that waited is activated by another's leaving, and must not inherit that one's async context. */
  #scopes: WeakMap<Link, AsyncResource> | undefined;
  #backOff = acceptorDelays.backOff;

  constructor(options: AcceptorOptions) {
    const settings = acceptorSettings(options);
    super(chart, settings);
    this.#options = { ...options };
    this.#settings = settings;
  }

  get connections(): ReadonlySet<Connection> {
    return this.intake.connections;
  }

  async open(address?: ListenAddress): Promise<void> {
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
        ...address,
      });
    }
    this.send(intern({ type: 'open' }));
    await this.#opening;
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
    const run = this.#run;
    if (!run || this.state === 'closed') {
      await run?.over;
      return { finished: 0, cut: 0 };
    }
    run.cutAt = Math.min(run.cutAt, this.clock.now() + (options.timeout ?? acceptorDelays.drain));
    // A second call can only shorten the wait.
    if (this.state !== 'draining') run.patient ||= options.waitForHandlers ?? false;
    this.retime();
    this.send(intern({ type: 'close' }));
    return run.over;
  }

  update(changes: AcceptorUpdate): void {
    this.#configure(updated(this.#options, changes));
    this.#countSlots();
  }

  info(): string {
    return describe(this, this.#settings, this.intake.seating.slots.size);
  }

  dump(): AcceptorDump {
    return dump(this, this.#settings, this.intake.links());
  }

  onClient(link: Link): void {
    const room = this.intake.makeRoom(this.#queueLimit);
    this.#client = link;
    this.send(room ? client.room : client.noRoom);
    this.#client = undefined;
  }

  onActive(link: Link): void {
    afterwards(() => {
      const scope = this.#scopes?.get(link);
      this.#scopes?.delete(link);
      if (scope) scope.runInAsyncScope(serve, undefined, link, this.#settings.strategy);
      else serve(link, this.#settings.strategy);
    });
  }

  onSlotFreed(): void {
    this.#countSlots();
  }

  onClosed(link: Link): void {
    if (link.finished || !this.#run?.patient) this.#noteEnd(link);
  }

  onHandlerFinished(link: Link): void {
    if (this.#run?.patient) this.#noteEnd(link);
  }

  protected onLatecomer(): void {
    if (this.#run) this.#run.awaited++;
  }

  protected onPortClosed(reset: number): void {
    this.#countReset(reset);
    this.retime();
    this.#endIfDrained();
  }

  protected onAcceptError(error: Error): void {
    const { reporter } = this.intake;
    const site = { stage: 'accept', connection: undefined } as const;
    const hook = this.#settings.onAcceptError;
    reporter.error(error, site, hook ? 'peer' : 'program');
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
      reporter.error(fault, site, 'program');
    }
  }

  protected perform(action: Action): void {
    const { intake } = this;
    switch (action.type) {
      case 'bind':
        intake.workload.setReleased(false);
        this.#opening = this.#start();
        break;
      case 'stopListening':
        this.stopListening();
        break;
      case 'countSlots':
        this.#countSlots();
        break;
      case 'activateNext': {
        const next = intake.seating.queue.first;
        if (next) intake.activate(next);
        break;
      }
      case 'pauseConnections':
        for (const link of intake.links()) link.send(connectionEvents.pause);
        break;
      case 'resumeConnections':
        for (const link of intake.links()) link.send(connectionEvents.resume);
        break;
      case 'shutDownConnections':
        if (this.#run) this.#run.awaited += this.#unfinished;
        for (const link of intake.links()) link.send(connectionEvents.shutdown);
        this.#endIfDrained();
        break;
      case 'cutConnections':
        this.#cut();
        break;
      case 'reportClosed':
        intake.workload.setReleased(true);
        this.#run?.finish(this.#stop(this.#run));
        break;
      default:
        if (!this.#client) break;
        if (action.type === 'queueClient') {
          (this.#scopes ??= new WeakMap()).set(this.#client, new AsyncResource('lastword:queue'));
        }
        intake.place(this.#client, action, this.#queueLimit);
    }
  }

  protected deadline(name: string, since: number): number {
    if (name !== 'drain') return since + this.#backOff;
    return Math.max(this.#run?.cutAt ?? since, this.takingBacklog ? since + BACKLOG_TIME : -Infinity);
  }

  get #queueLimit(): number {
    const { queueWhenFull, queueWhenSuspended } = this.#settings;
    return this.state === 'listening.full' ? queueWhenFull : queueWhenSuspended;
  }

  /** How many connections and handlers a drain would wait for. */
  get #unfinished(): number {
    const { open, workload } = this.intake;
    return open.size + (this.#run?.patient ? workload.size : 0);
  }

  /** A drain waits for this one no longer. Before its timeout, one that was reset without being told counts as cut. */
  #noteEnd({ context: { cause, ending, shutdown, flushed } }: Link): void {
    const unheard = ending === 'aborted' && shutdown && flushed && cause === 'close';
    const untold = unheard || cause === 'handshake-timeout' || cause === 'overload';
    if (untold && this.#run && this.state === 'draining' && this.place.timers.length > 0) this.#run.cut++;
    this.#endIfDrained();
  }

  #countReset(clients: number): void {
    if (!this.#run) return;
    this.#run.awaited += clients;
    this.#run.cut += clients;
  }

  #endIfDrained(): void {
    if (this.#unfinished === 0 && !this.takingBacklog) this.send(drained);
  }

  #cut(): void {
    const { intake } = this;
    const run = this.#run;
    if (!run) return;
    this.#countReset(this.closePort());
    run.cut += this.#unfinished;
    for (const link of intake.links()) link.send(connectionEvents.cutAtShutdown);
    // Counted once: a later drain does not wait for them again.
    if (run.patient) intake.workload.abandon();
    this.#endIfDrained();
  }

  #configure(options: AcceptorOptions): void {
    this.#settings = acceptorSettings(options);
    this.#options = options;
    this.intake.configure(this.#settings);
  }

  #countSlots(): void {
    const { slots, queue } = this.intake.seating;
    const counts = slots.size < this.#settings.maxConnections ? slotFree : slotsTaken;
    this.send(queue.size > 0 ? counts.waiting : counts.nobody);
  }

  /** A drain ignores the call, so that a signal handler need not know whether another came first. */
  #mustBeOpen(verb: string): void {
    if (this.state === 'closed' || this.state === 'opening') {
      throw new StateError(`The acceptor is ${this.state}. Await open() before you ${verb} it.`);
    }
  }

  async #start(): Promise<void> {
    const previous = this.#run;
    let finish!: Run['finish'];
    const over = new Promise<DrainResult>((resolve) => (finish = resolve));
    const patient = this.#settings.strategy.waitForHandlers === true;
    const run: Run = { over, finish, started: false, cutAt: Infinity, patient, awaited: 0, cut: 0 };
    this.#run = run;
    try {
      await previous?.over;
      await this.#settings.strategy.start?.((error) => {
        this.intake.reporter.error(error, { stage: 'serve', connection: undefined }, 'program');
      });
      run.started = true;
      await this.bind(this.#settings);
    } catch (error) {
      this.send(intern({ type: 'bind.failed' }));
      await over;
      throw error;
    }
    this.send(intern({ type: 'bound' }));
  }

  async #stop({ started, awaited, cut }: Run): Promise<DrainResult> {
    // Out of the transition first, because the strategy is users' code.
    await Promise.resolve();
    try {
      if (started) await this.#settings.strategy.stop?.();
    } catch (error) {
      this.intake.reporter.fail(error);
    }
    return { finished: awaited - cut, cut };
  }
}
