import type { AnyActorRef } from 'xstate';
import type { HandshakeStep, RefusalReason } from '../../../machines/connection.js';
import type { Connection, ConnectionState, Stage } from '../connection/connection.js';
import { WriteBatcher } from '../connection/write-batcher.js';
import { events } from '../connection/machine-events.js';
import { PublicConnection } from '../connection/public-connection.js';
import {
  initialTransitionOf,
  ConnectionRunner,
  type ConnectionOwner,
} from '../connection/connection-runner.js';
import { MemoryBudget } from '../connection/memory-budget.js';
import { afterTransitions, beginTransition, endTransition } from '../engine/after-transitions.js';
import { INIT, type Action, type CachedTransition, type Transition } from '../engine/transition-cache.js';
import type { Clock } from '../../base/clock.js';
import { LinkedList } from '../../base/linked-list.js';
import { FrameError } from '../../base/errors.js';
import { ActorTree } from '../actor-tree/actor-tree.js';
import type { Delays, Policy } from '../connection/connection-options.js';
import type { ListenSettings } from './listen-options.js';
import { descriptorBudgetOf, type DescriptorBudget } from '../../transport/descriptor-budget.js';
import { isCallbackFault } from '../../transport/tls/guarded-callbacks.js';
import type { Transport } from '../../transport/transport.js';
import type { HostAcceptor } from '../serving/strategy.js';
import { Host } from '../serving/host.js';
import { askAdmit, readProxyHeader, refuse, sendRefusal } from './admission.js';
import { EventReporter } from './event-reporter.js';
import { SlotTable } from './slot-table.js';
import { StatsCounter, type Stats } from './stats-counter.js';
import { WorkingHandlers } from './working-handlers.js';

/** The acceptor or one-shot acceptor whose machine decides about a table's clients. */
export interface TableOwner extends HostAcceptor {
  readonly actor: AnyActorRef;
  /** Must activate, queue or refuse the client. */
  onClient(runner: ConnectionRunner): void;
  onActive(runner: ConnectionRunner): void;
  onSlotFreed?(): void;
  onClosed?(runner: ConnectionRunner): void;
  onHandlerFinished?(runner: ConnectionRunner): void;
}

/** Owns a listener's connections: takes each socket through its handshake to a slot, and counts it. */
export class ConnectionTable implements ConnectionOwner {
  readonly side = 'server';
  readonly clock: Clock;
  readonly writeBatcher: WriteBatcher;
  readonly actors: ActorTree;
  readonly reporter: EventReporter;
  readonly slotTable = new SlotTable();
  /** Every connection that has not closed. */
  readonly open = new LinkedList<ConnectionRunner>();
  readonly working = new WorkingHandlers();
  readonly memory: MemoryBudget;
  readonly #owner: TableOwner;
  readonly descriptors: DescriptorBudget;
  readonly #counter = new StatsCounter();
  #connections: Set<Connection> | undefined;
  #settings: ListenSettings;
  #strategyHost: Host | undefined;
  #initial: ReturnType<typeof initialTransitions>;

  constructor(settings: ListenSettings, owner: TableOwner) {
    this.#settings = settings;
    this.#initial = initialTransitions(settings);
    this.#owner = owner;
    this.descriptors = descriptorBudgetOf(settings.network);
    this.clock = settings.clock;
    this.writeBatcher = new WriteBatcher(this.clock);
    const holders = (): ConnectionRunner[] => [...this.list(), ...this.working.holding];
    this.memory = new MemoryBudget(settings.maxBuffered, holders, () => this.clock.now());
    this.reporter = new EventReporter(owner, (error, site) => this.#settings.onError(error, site));
    this.actors = new ActorTree(settings.inspect, this.reporter);
  }

  get delays(): Delays {
    return this.#settings.delays;
  }

  get policy(): Policy {
    return this.#settings.policy;
  }

  get strategyHost(): Host {
    const { actors, clock } = this;
    return (this.#strategyHost ??= new Host(
      clock,
      actors.inspected ? this.#owner.actor : undefined,
      this.#owner,
    ));
  }

  get stats(): Stats {
    return this.#counter.stats(this.list(), {
      slotsUsed: this.slotTable.slots.size,
      working: this.working.size,
      bytesBuffered: this.memory.bytes,
      maxOutput: this.policy.maxOutput,
      maxBuffered: this.memory.limit,
    });
  }

  /** Kept up to date only once someone has asked for it. */
  get connections(): ReadonlySet<Connection> {
    return (this.#connections ??= new Set(this.list().map((runner) => runner.connection)));
  }

  list(): ConnectionRunner[] {
    return this.open.toArray();
  }

  configure(settings: ListenSettings): void {
    // Traffic is not timed while these are off, so one that is turned on counts from now.
    const turnsOn = (['idle', 'read'] as const).some(
      (name) => this.delays[name] === Infinity && settings.delays[name] !== Infinity,
    );
    this.#settings = settings;
    this.#initial = initialTransitions(settings);
    for (const runner of this.list()) {
      if (turnsOn && runner.context.cause === null) runner.onTraffic();
      runner.retime();
    }
    this.memory.chosen = settings.maxBuffered;
    this.memory.enforce();
  }

  accept(transport: Transport): ConnectionRunner {
    // No subscriber may touch the connection before its first transition.
    beginTransition();
    try {
      const fits = this.descriptors.take();
      const proxied = this.#settings.isProxy?.(transport.remote, transport.local);
      const first = proxied ? this.#initial.proxied : this.#initial.direct;
      const runner = new ConnectionRunner(this, transport, first, PublicConnection);
      const { connection } = runner;
      runner.tableNode = this.open.append(runner);
      this.#connections?.add(connection);
      this.#counter.accepted++;
      if (this.actors.inspected) connection.actor.getSnapshot();
      if (this.reporter.wants('connection.accepted'))
        this.reporter.emit({ type: 'connection.accepted', connection });
      if (transport.resetBeforeAccept) runner.onError(transport.resetBeforeAccept);
      else if (fits) runner.run(first);
      else runner.evict();
      return runner;
    } finally {
      endTransition();
    }
  }

  activate(runner: ConnectionRunner | undefined): void {
    if (!runner) return;
    this.slotTable.takeSlot(runner);
    runner.send(events.activate);
  }

  perform({ type, params }: Action, runner: ConnectionRunner): void {
    switch (type) {
      case 'readProxyHeader':
        readProxyHeader(runner);
        break;
      case 'startTls':
        runner.startTls({ side: 'server', options: this.#settings.tls ?? {} });
        break;
      case 'askAdmit':
        afterTransitions(() => void askAdmit(runner, this.#settings.admit));
        break;
      case 'requestSlot':
        this.#requestSlot(runner);
        break;
      case 'leaveQueue':
        this.slotTable.leaveQueue(runner);
        break;
      case 'refuse':
        this.#refuse(runner, (params as { reason: RefusalReason }).reason);
        break;
      case 'startHandler':
        this.#activated(runner);
        break;
      case 'releaseSlot':
        if (this.slotTable.releaseSlot(runner)) this.#owner.onSlotFreed?.();
        break;
      case 'offerForEviction':
        this.descriptors.offer(runner, (params as { rank: 'lingering' | 'handshaking' }).rank);
        break;
      case 'withdrawOffer':
        this.descriptors.withdraw(runner);
        break;
      case 'reportOutcome':
        this.#closed(runner);
        break;
    }
  }

  stepping({ event, summary }: CachedTransition, runner: ConnectionRunner): void {
    if (event === events.peerFin) this.slotTable.noteFin(runner);
    if (!this.reporter.wants('connection.transition') || event === INIT) return;
    this.reporter.emit({
      type: 'connection.transition',
      connection: runner.connection,
      ...(summary as Transition<ConnectionState>),
    });
  }

  report(error: unknown, stage: Stage, { connection }: ConnectionRunner): void {
    this.reporter.error(error, { stage, connection }, error instanceof FrameError ? 'peer' : 'program');
  }

  recount(bytes: number, runner: ConnectionRunner): void {
    this.#counter.discarded(bytes);
    if (bytes > 0) this.reporter.emit({ type: 'connection.discarded', connection: runner.connection, bytes });
    this.working.review(runner);
  }

  handlerFinished(runner: ConnectionRunner): void {
    if (this.working.delete(runner)) this.#owner.onHandlerFinished?.(runner);
  }

  #requestSlot(runner: ConnectionRunner): void {
    const { maxConnectionsPerAddress: perAddress, ipv6Prefix } = this.#settings;
    if (perAddress !== Infinity && this.slotTable.countAddress(runner, ipv6Prefix) >= perAddress)
      refuse(runner, 'address-limit');
    else this.#owner.onClient(runner);
  }

  #refuse(runner: ConnectionRunner, reason: RefusalReason): void {
    this.#counter.refused[reason]++;
    if (this.reporter.wants('connection.refused')) {
      this.reporter.emit({ type: 'connection.refused', connection: runner.connection, reason });
    }
    afterTransitions(() => {
      sendRefusal(runner, this.#settings.refusal, reason);
    });
  }

  #activated(runner: ConnectionRunner): void {
    this.#counter.activated++;
    if (this.reporter.wants('connection.activated')) {
      this.reporter.emit({ type: 'connection.activated', connection: runner.connection });
    }
    this.#owner.onActive(runner);
  }

  #closed(runner: ConnectionRunner): void {
    const { connection } = runner;
    this.open.remove(runner.tableNode);
    this.#connections?.delete(connection);
    this.descriptors.release();
    this.#counter.closed(runner);
    if (!runner.work.finished) this.working.add(runner);
    if (runner.context.cause === 'handshake-failed' || runner.context.cause === 'handshake-timeout') {
      const { error = runner.endError } = runner.outcome();
      this.reporter.error(
        error,
        { stage: 'accept', connection },
        isCallbackFault(error) ? 'program' : 'peer',
      );
    }
    if (this.reporter.wants('connection.closed')) {
      this.reporter.emit({ type: 'connection.closed', connection, outcome: runner.outcome() });
    }
    this.#owner.onClosed?.(runner);
  }
}

function initialTransitions({ tls, admit }: ListenSettings) {
  const steps: HandshakeStep[] = [];
  if (tls) steps.push('tls');
  if (admit) steps.push('admission');
  return { direct: initialTransitionOf(steps), proxied: initialTransitionOf(['proxyHeader', ...steps]) };
}
