import type { HandshakeStep, RefusalReason } from '../../machines/connection.js';
import type { Connection, ConnectionState, Stage } from '../connection/connection.js';
import { Convoy } from '../connection/convoy.js';
import { events } from '../connection/events.js';
import { Handle } from '../connection/handle.js';
import { firstStep, Link, type Owner } from '../connection/link.js';
import { MemoryBudget } from '../connection/memory-budget.js';
import { afterwards, enter, leave } from '../engine/afterwards.js';
import { INIT, type Action, type Step, type Transition } from '../engine/chart.js';
import type { Clock } from '../engine/clock.js';
import { Line } from '../engine/line.js';
import { FrameError } from '../errors.js';
import { ActorTree } from '../inspection/actor-tree.js';
import type { Delays, Policy } from '../options/connection-options.js';
import type { ListenSettings } from '../options/listen-options.js';
import { budgetOf, type SocketBudget } from '../transport/socket-budget.js';
import { isCallbackFault } from '../transport/tls-callbacks.js';
import type { Transport } from '../transport/transport.js';
import { askAdmit, readProxyHeader, refuse, sendRefusal } from './admission.js';
import { Reporter } from './reporter.js';
import { Seating } from './seating.js';
import { Tally, type Stats } from './tally.js';
import { Workload } from './workload.js';

/** The acceptor or one-shot acceptor whose machine decides about an intake's clients. */
export interface Desk {
  /** Must seat, queue or refuse the client. */
  onClient(link: Link): void;
  onActive(link: Link): void;
  onSlotFreed?(): void;
  onClosed?(link: Link): void;
  onHandlerFinished?(link: Link): void;
}

/** Owns a listener's connections: takes each socket through its handshake to the desk, and keeps the books. */
export class Intake implements Owner {
  readonly side = 'server';
  readonly clock: Clock;
  readonly convoy: Convoy;
  readonly actors: ActorTree;
  readonly reporter: Reporter;
  readonly seating = new Seating();
  /** Every connection that has not closed. */
  readonly open = new Line<Link>();
  readonly workload = new Workload();
  readonly memory: MemoryBudget;
  readonly #desk: Desk;
  readonly descriptors: SocketBudget;
  readonly #tally = new Tally();
  #connections: Set<Connection> | undefined;
  #settings: ListenSettings;
  #first: { readonly direct: Step; readonly proxied: Step };

  /** `acceptor` is what diagnostics messages name. */
  constructor(settings: ListenSettings, desk: Desk, acceptor: object) {
    this.#settings = settings;
    this.#first = firstSteps(settings);
    this.#desk = desk;
    this.descriptors = budgetOf(settings.network);
    this.clock = settings.clock;
    this.convoy = new Convoy(this.clock);
    const holders = (): Link[] => [...this.links(), ...this.workload.holding];
    this.memory = new MemoryBudget(settings.maxBuffered, holders, () => this.clock.now());
    this.reporter = new Reporter(acceptor, (error, site) => this.#settings.onError(error, site));
    this.actors = new ActorTree(settings.inspect, this.reporter);
  }

  get delays(): Delays {
    return this.#settings.delays;
  }

  get policy(): Policy {
    return this.#settings.policy;
  }

  get stats(): Stats {
    return this.#tally.stats(this.links(), {
      slotsUsed: this.seating.slots.size,
      working: this.workload.size,
      bytesBuffered: this.memory.bytes,
      maxOutput: this.policy.maxOutput,
      maxBuffered: this.memory.limit,
    });
  }

  /** Kept up to date only once someone has asked for it. */
  get connections(): ReadonlySet<Connection> {
    return (this.#connections ??= new Set(this.links().map((link) => link.connection)));
  }

  links(): Link[] {
    return this.open.toArray();
  }

  configure(settings: ListenSettings): void {
    // Traffic is not timed while these are off, so one that is turned on counts from now.
    const turnsOn = (['idle', 'read'] as const).some(
      (name) => this.delays[name] === Infinity && settings.delays[name] !== Infinity,
    );
    this.#settings = settings;
    this.#first = firstSteps(settings);
    for (const link of this.links()) {
      if (turnsOn && link.context.cause === null) link.touch();
      link.retime();
    }
    this.memory.chosen = settings.maxBuffered;
    this.memory.enforce();
  }

  accept(transport: Transport): Link {
    // No subscriber may touch the connection before its first step.
    enter();
    try {
      const fits = this.descriptors.take();
      const proxied = this.#settings.isProxy?.(transport.remote, transport.local);
      const first = proxied ? this.#first.proxied : this.#first.direct;
      const link = new Link(this, transport, first, Handle);
      const { connection } = link;
      link.listed = this.open.join(link);
      this.#connections?.add(connection);
      this.#tally.accepted++;
      if (this.actors.inspected) connection.actor.getSnapshot();
      if (this.reporter.wants('connection.accepted'))
        this.reporter.emit({ type: 'connection.accepted', connection });
      if (transport.stillborn) link.onError(transport.stillborn);
      else if (fits) link.run(first);
      else link.evict();
      return link;
    } finally {
      leave();
    }
  }

  activate(link: Link | undefined): void {
    if (!link) return;
    this.seating.seat(link);
    link.send(events.activate);
  }

  perform({ type, params }: Action, link: Link): void {
    switch (type) {
      case 'readProxyHeader':
        readProxyHeader(link);
        break;
      case 'startTls':
        link.startTls({ side: 'server', options: this.#settings.tls ?? {} });
        break;
      case 'askAdmit':
        afterwards(() => void askAdmit(link, this.#settings.admit));
        break;
      case 'requestSlot':
        this.#requestSlot(link);
        break;
      case 'leaveQueue':
        this.seating.leaveQueue(link);
        break;
      case 'refuse':
        this.#refuse(link, (params as { reason: RefusalReason }).reason);
        break;
      case 'startHandler':
        this.#activated(link);
        break;
      case 'releaseSlot':
        if (this.seating.releaseSlot(link)) this.#desk.onSlotFreed?.();
        break;
      case 'offerForEviction':
        this.descriptors.offer(link, (params as { rank: 'lingering' | 'handshaking' }).rank);
        break;
      case 'withdrawOffer':
        this.descriptors.withdraw(link);
        break;
      case 'reportOutcome':
        this.#closed(link);
        break;
    }
  }

  stepping({ event, transition }: Step, link: Link): void {
    if (event === events.peerFin) this.seating.noteFin(link);
    if (!this.reporter.wants('connection.transition') || event === INIT) return;
    this.reporter.emit({
      type: 'connection.transition',
      connection: link.connection,
      ...(transition as Transition<ConnectionState>),
    });
  }

  report(error: unknown, stage: Stage, { connection }: Link): void {
    this.reporter.error(error, { stage, connection }, error instanceof FrameError ? 'peer' : 'program');
  }

  recount(bytes: number, link: Link): void {
    this.#tally.discarded(bytes);
    if (bytes > 0) this.reporter.emit({ type: 'connection.discarded', connection: link.connection, bytes });
    this.workload.review(link);
  }

  handlerFinished(link: Link): void {
    if (this.workload.delete(link)) this.#desk.onHandlerFinished?.(link);
  }

  #requestSlot(link: Link): void {
    const { maxConnectionsPerAddress: perAddress, ipv6Prefix } = this.#settings;
    if (perAddress !== Infinity && this.seating.countAddress(link, ipv6Prefix) >= perAddress)
      refuse(link, 'address-limit');
    else this.#desk.onClient(link);
  }

  #refuse(link: Link, reason: RefusalReason): void {
    this.#tally.refused[reason]++;
    if (this.reporter.wants('connection.refused')) {
      this.reporter.emit({ type: 'connection.refused', connection: link.connection, reason });
    }
    afterwards(() => {
      sendRefusal(link, this.#settings.refusal, reason);
    });
  }

  #activated(link: Link): void {
    this.#tally.activated++;
    if (this.reporter.wants('connection.activated')) {
      this.reporter.emit({ type: 'connection.activated', connection: link.connection });
    }
    this.#desk.onActive(link);
  }

  #closed(link: Link): void {
    const { connection } = link;
    this.open.leave(link.listed);
    this.#connections?.delete(connection);
    this.descriptors.release();
    this.#tally.closed(link);
    if (!link.work.finished) this.workload.add(link);
    if (link.context.cause === 'handshake-failed' || link.context.cause === 'handshake-timeout') {
      const { error = link.cutError } = link.outcome();
      this.reporter.error(
        error,
        { stage: 'accept', connection },
        isCallbackFault(error) ? 'program' : 'peer',
      );
    }
    if (this.reporter.wants('connection.closed')) {
      this.reporter.emit({ type: 'connection.closed', connection, outcome: link.outcome() });
    }
    this.#desk.onClosed?.(link);
  }
}

function firstSteps({ tls, admit }: ListenSettings): { direct: Step; proxied: Step } {
  const steps: HandshakeStep[] = [];
  if (tls) steps.push('tls');
  if (admit) steps.push('admission');
  return { direct: firstStep(steps), proxied: firstStep(['proxyHeader', ...steps]) };
}
