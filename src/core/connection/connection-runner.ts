import {
  connectionMachine,
  type ConnectionContext,
  type ConnectionMachineEvent,
  type FarewellCause,
  type HandshakeStep,
} from '../../../machines/connection.js';
import { afterTransitions, beginTransition, endTransition } from '../engine/after-transitions.js';
import {
  TransitionCache,
  intern,
  type Action,
  type CachedTransition,
  type Timer,
} from '../engine/transition-cache.js';
import type { Clock } from '../../base/clock.js';
import type { ListNode } from '../../base/linked-list.js';
import { MachineRunner } from '../engine/machine-runner.js';
import { codeOf, ConnectionError, FrameError, StateError } from '../../base/errors.js';
import type { Delays, Policy } from './connection-options.js';
import { chunk as checkChunk, lastWords } from '../../base/option-checks.js';
import type { Evictable } from '../../transport/descriptor-budget.js';
import type { ProxyInfo } from '../../transport/proxy-protocol/extensions.js';
import { checkNotBlocked } from '../../transport/tls/socket-options.js';
import type {
  Endpoint,
  LastInput,
  TlsInfo,
  TlsRole,
  Transport,
  TransportEvents,
} from '../../transport/transport.js';
import { HIGH_WATER_MARK, NOTHING } from '../../base/bytes.js';
import type { Chunk, Connection, Outcome, Stage } from './connection.js';
import type { WriteBatcher } from './write-batcher.js';
import { countsFrom, FAREWELL_CAUSES, type Traffic } from './deadlines.js';
import { events } from './machine-events.js';
import { HandlerWork, type WorkHost } from './handler-work.js';
import { Inbox, type InboxHost } from './inbox.js';
import type { Holder, MemoryBudget, Piece } from './memory-budget.js';
import { Outbox, type OutboxHost } from './outbox.js';
import type { StrategyHost } from '../serving/strategy.js';
import { announceProtocolState, type ProtocolStatus } from './protocol-status.js';

/** Whoever made a connection: an acceptor, or a call of `connect`. */
export interface ConnectionOwner {
  readonly clock: Clock;
  /** Read at each use, so they can change under a live connection. */
  readonly delays: Delays;
  readonly policy: Policy;
  readonly memory?: MemoryBudget;
  readonly side: 'server' | 'client';
  /** For a handler that was not started, because another calls it. */
  readonly strategyHost?: StrategyHost;
  readonly writeBatcher?: WriteBatcher;
  readonly actors: {
    readonly inspected: boolean;
    mirrorConnection(runner: ConnectionRunner): Connection['actor'];
  };
  /** Performs the machine's actions that are not about the socket or its bytes. */
  perform(action: Action, runner: ConnectionRunner): void;
  stepping?(transition: CachedTransition, runner: ConnectionRunner): void;
  report(error: unknown, stage: Stage, runner: ConnectionRunner): void;
  /** After `reportOutcome`, what the connection holds may have changed, and its count of discarded bytes by so many. */
  recount?(bytes: number, runner: ConnectionRunner): void;
  /** A handler that was at work at `reportOutcome`, as `runner.work.finished` told, has finished. This is in a transition. */
  handlerFinished?(runner: ConnectionRunner): void;
}

const cache = new TransitionCache(connectionMachine);

/** The initial transition of a connection that has these handshake steps ahead of it. */
export function initialTransitionOf(steps: readonly HandshakeStep[]): CachedTransition {
  return cache.start({ steps });
}

/** The farewell for the transition that is about to be taken. */
let farewell: Chunk | undefined;

let lastId = 0;

/** Joins the connection machine to a transport: socket events go in, and the machine's actions come out. */
export class ConnectionRunner
  extends MachineRunner<ConnectionMachineEvent, ConnectionContext>
  implements TransportEvents, InboxHost, OutboxHost, WorkHost, Traffic, Holder
{
  readonly id = ++lastId;
  readonly owner: ConnectionOwner;
  readonly transport: Transport;
  readonly inbox = new Inbox(this);
  readonly outbox = new Outbox(this);
  readonly work = new HandlerWork(this);
  /** What users hold. */
  readonly connection: Connection;
  remote: Endpoint;
  local: Endpoint;
  tls: TlsInfo | undefined;
  /** Few connections have one, so the others get no field for it. */
  declare proxy?: ProxyInfo;
  /** Set where the handler's host is not the owner, as for a service that is reloaded under its port. */
  declare host?: StrategyHost | undefined;
  /** A failed transport's last input is being delivered. What a reader takes at once is never charged. */
  declare salvaging?: boolean;
  protocol: ProtocolStatus | undefined;
  /** Its list nodes: among its acceptor's connections, in the queue or the slots, and among the sockets to evict. */
  tableNode: ListNode<ConnectionRunner> | undefined;
  slotNode: ListNode<ConnectionRunner> | undefined;
  evictionNode: ListNode<Evictable> | undefined;
  reading = false;
  heardAt = 0;
  activeAt = 0;
  frameAt: number | undefined;
  bytesCharged = 0;
  /** Bytes that are held for this connection outside its inbox and outbox. Call `recharge` when it changes. */
  heldElsewhere = 0;
  #outcome: { -readonly [Key in keyof Outcome]: Outcome[Key] } | undefined;
  /** The TLS handshake that is due or under way. The transport is not read meanwhile. */
  #handshake: TlsRole | undefined;
  #errors: unknown[] | undefined;
  #endError: ConnectionError | undefined;

  constructor(
    owner: ConnectionOwner,
    transport: Transport,
    first: CachedTransition,
    Facade: new (runner: ConnectionRunner) => Connection,
  ) {
    super(cache, owner.clock, first);
    this.owner = owner;
    this.transport = transport;
    this.remote = transport.remote;
    this.local = transport.local;
    this.connection = new Facade(this);
    transport.attach(this);
  }

  get writable(): boolean {
    return this.current.tags.writable === true;
  }

  /** A client goes on reading however much it has queued, or it would deadlock with a server that does not. */
  get holdsInput(): boolean {
    return this.context.paused || (this.outbox.flooded && this.owner.side === 'server' && this.writable);
  }

  /** Whether traffic moves a deadline now. Mostly it does not, and then no chunk pays for a look at the clock. */
  get timesTraffic(): boolean {
    const { idle, read } = this.owner.delays;
    return this.context.peerFin || this.context.flushed || idle !== Infinity || read !== Infinity;
  }

  get highWaterMark(): number {
    return Math.min(HIGH_WATER_MARK, this.owner.policy.maxOutput);
  }

  get bytesQueued(): number {
    return this.outbox.size + (this.work.reply?.bytesQueued?.() ?? 0);
  }

  get bytesDiscarded(): number {
    return this.inbox.discarded + this.work.unread;
  }

  get #held(): number {
    return this.inbox.size + this.outbox.size + this.heldElsewhere;
  }

  get endError(): ConnectionError {
    const { cause, ending } = this.context;
    return (this.#endError ??=
      ending === 'reset'
        ? new ConnectionError('ERR_CONNECTION_RESET', 'The peer reset the connection.', {
            cause: this.#errors?.[0],
          })
        : new ConnectionError(
            'ERR_CONNECTION_CLOSED',
            `The connection was closed (cause: ${cause ?? 'close'}).`,
          ));
  }

  /** Meaningful once closed. */
  outcome(): Outcome {
    const { cause, ending } = this.context;
    if (!cause || !ending) throw new StateError('The connection has not closed.');
    const outcome = this.#outcome ?? {
      cause,
      ending,
      bytesRead: this.inbox.received,
      bytesWritten: this.outbox.written,
      bytesDiscarded: this.bytesDiscarded,
      bytesUnsent: this.outbox.queued,
    };
    return this.#errors ? Object.assign(outcome, { error: this.#errors[0] }) : outcome;
  }

  /** Runs a task once the socket has closed, and the handler has `finished` or its input is `released`. */
  afterClose(until: 'finished' | 'released', task: () => void): void {
    const { work } = this;
    const reached = (): boolean => (until === 'finished' ? work.finished : !work.afterClose?.working);
    this.when(
      () => this.context.ending !== null,
      () => (work.afterClose ? work.afterClose.when(reached, task) : task()),
    );
  }

  showProtocol(status: ProtocolStatus): void {
    this.protocol = status;
    announceProtocolState(this, status.state);
  }

  recount(): void {
    this.updateCharge();
    const outcome = this.#outcome;
    if (!outcome) return;
    const change = this.bytesDiscarded - outcome.bytesDiscarded;
    outcome.bytesDiscarded += change;
    this.owner.recount?.(change, this);
  }

  onHandlerFinished(): void {
    if (this.#outcome) this.owner.handlerFinished?.(this);
  }

  /** Tells the acceptor's budget what this connection holds now. More than before may cut it, or others. */
  updateCharge(added?: number, piece?: Piece): void {
    const { memory } = this.owner;
    const counts = this.context.ending === null || this.work.afterClose?.working === true;
    const held = counts ? this.#held : 0;
    const change = held - this.bytesCharged;
    if (!memory || change === 0 || this.salvaging) return;
    // Where no timeout needs the time of input, it has not been kept, and would make these bytes look old.
    if (this.bytesCharged === 0 && !this.timesTraffic) this.heardAt = this.clock.now();
    this.bytesCharged = held;
    memory.bytes += change;
    if (change > 0) memory.enforce(this, added, piece);
  }

  /** Says that a message has begun, or that none is half read any more, for `timeouts.frame`. */
  timeFrame(begun: boolean): void {
    this.frameAt = begun ? (this.frameAt ?? this.clock.now()) : undefined;
    if (begun && this.owner.delays.frame !== Infinity) this.retime();
  }

  /** Returns whether the chunk was queued. */
  write(chunk: Chunk, paced = false): boolean {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) checkChunk(chunk, 'chunk');
    if (this.outbox.queued > this.owner.policy.maxOutput && this.writable && chunk.length > 0)
      this.send(events.overflow);
    if (!this.writable) return false;
    this.outbox.write(chunk, paced);
    return this.context.ending === null;
  }

  /** Users' `end` or `close`, or a reply that is one chunk. */
  finish(how: 'end' | 'close', lastChunk: Chunk | undefined): void {
    if (lastChunk !== undefined) checkChunk(lastChunk, 'chunk');
    const { reply } = this.work;
    if (reply?.finish && this.writable) {
      reply.finishing = true;
      reply.finish(how, lastChunk);
      return;
    }
    // A client that waits for a slot gets it as it would a refusal.
    if (lastChunk && how === 'close' && this.current.state === 'accepting.waiting')
      this.outbox.write(lastChunk, true);
    else if (lastChunk) this.write(lastChunk);
    this.send(events[how]);
  }

  /** Follows users' `close` or `abort`. The machine has ended at a reset, and a peer must gain nothing by one. */
  giveUpInput(): void {
    if (this.context.cause !== 'reset') return;
    this.inbox.discard();
    afterTransitions(() => this.inbox.pump());
  }

  /** Reports a fault once, and closes after what was written. */
  fail(error: unknown, stage: Stage = 'serve'): void {
    // The end of the connection, passed up by a handler or wrapped in an AbortError, is no fault.
    const cut = this.#endError;
    if (
      cut &&
      (error === cut || (error instanceof Error && error.name === 'AbortError' && error.cause === cut))
    )
      return;
    if (!this.keepError(error)) return;
    this.owner.report(error, stage, this);
    if (error instanceof FrameError) this.send(events.closeOnBadFrame);
    else this.closeOnError();
    // A subscriber that has thrown would be called again.
    if (this.inbox.isDelivering) this.giveUpInput();
  }

  /** Ends a connection whose handler has failed, as `onFailure` says. */
  closeOnError(): void {
    const midReply = this.writable && this.outbox.total > 0;
    this.send(
      midReply && this.owner.policy.onFailure === 'reset' ? events.abortOnError : events.closeOnError,
    );
  }

  /** Keeps an error for the outcome. Returns `false` if it is the first or the latest again. */
  keepError(error: unknown): boolean {
    if (this.#errors?.includes(error)) return false;
    this.#errors = this.#errors ? [this.#errors[0], error] : [error];
    return true;
  }

  /** Starts TLS before the handler runs. What is held behind a PROXY header is the start of the handshake. */
  startTls(role: TlsRole): void {
    this.#handshake = role;
    this.#shakeHands(role, this.inbox.takeBack());
  }

  /** Starts TLS on a live connection. */
  upgrade(role: TlsRole): void {
    this.#handshake = role;
    this.send(events.startTls);
  }

  evict(): void {
    if (this.work.afterClose) this.work.afterClose.send(intern({ type: 'cut' }));
    else this.send(events.evict);
  }

  onConnect(): void {
    this.remote = this.transport.remote;
    this.local = this.transport.local;
    this.send(events.stepDone);
  }

  /** Counts as input for the timeouts. */
  onTraffic(): void {
    this.activeAt = this.heardAt = this.clock.now();
  }

  onInputTaken(): void {
    this.heardAt = this.clock.now();
  }

  onData(chunk: Buffer): void {
    if (this.timesTraffic || this.bytesCharged > 0) this.onTraffic();
    const { inbox, outbox } = this;
    outbox.cork();
    inbox.push(chunk);
    outbox.uncork();
    if (inbox.length > 0) this.onInputTaken();
    if (this.context.shutdown && outbox.written === 0 && this.context.cause !== null)
      this.send(events.peerUnheard);
  }

  onFin(): void {
    this.outbox.cork();
    this.send(events.peerFin);
    this.outbox.uncork();
  }

  onWritten(): void {
    this.outbox.proceed();
  }

  onFinSent(): void {
    this.outbox.waiting = false;
    this.send(events.flushed);
  }

  onSecure(info: TlsInfo): void {
    this.tls = info;
    this.#handshake = undefined;
    this.outbox.proceed();
    this.send(events.stepDone);
    this.#updateReading();
  }

  onError(error: Error, last?: LastInput): void {
    // Readers get the last input once the socket has closed, so that no answer to it is queued.
    beginTransition();
    try {
      this.keepError(error);
      if (last) this.#salvage(last);
      const code = codeOf(error);
      if (this.#handshake && code !== 'ECONNRESET' && code !== 'EPIPE') this.send(events.stepFailed);
      this.send(events.peerReset);
    } finally {
      endTransition();
    }
  }

  #salvage({ chunks, fin }: LastInput): void {
    if (this.#handshake) {
      // Plaintext must never pass for protected input.
      for (const chunk of chunks) this.inbox.drop(chunk);
      return;
    }
    if (chunks.length > 0) {
      this.outbox.release();
      this.updateCharge();
      this.salvaging = true;
      this.inbox.holdLast(chunks);
      // Ahead of those who watch for the close, and may stop a reader.
      afterTransitions(() => {
        this.inbox.pump();
        this.salvaging = false;
        this.chargeLastInput();
        this.recount();
      });
    }
    if (fin) this.send(events.peerFin);
  }

  /** No backpressure can pace this input, so the budget takes it as one piece, like a single write. */
  protected chargeLastInput(): void {
    this.updateCharge(this.#held, 'lastInput');
  }

  onPumped(): void {
    this.#updateReading();
    // A reader that works through what is held is not idle, though the socket is.
    if (this.owner.delays.idle !== Infinity && this.context.cause === null) this.activeAt = this.clock.now();
    this.work.stopReplyIfSpent();
    if (this.work.afterClose) this.work.afterClose.review();
    else this.updateCharge();
  }

  onRelieved(): void {
    this.inbox.pump();
  }

  protected perform(action: Action): void {
    switch (action.type) {
      case 'sendFin':
        this.outbox.barrier(() => {
          this.transport.sendFin();
        });
        break;
      case 'sendFarewell':
        if (farewell !== undefined) this.outbox.write(farewell, true);
        break;
      case 'closeSocket':
        this.outbox.release();
        this.transport.close();
        break;
      case 'resetSocket':
        this.outbox.release();
        this.transport.reset();
        break;
      case 'endInput':
        this.inbox.end('fin');
        break;
      case 'failInput':
        this.inbox.end('cut');
        break;
      case 'discardInput':
        this.inbox.discard();
        break;
      case 'upgrade':
        this.inbox.dropHeld();
        this.outbox.barrier(() => {
          if (this.#handshake) this.#shakeHands(this.#handshake, NOTHING);
        });
        break;
      case 'watchForLeaving':
        this.transport.watch?.();
        break;
      case 'restartTimers':
        this.restartTimers();
        break;
      case 'startHandler':
        // The socket may close before the handler's turn comes, and its work must count all the same.
        this.work.begin();
        this.owner.perform(action, this);
        afterTransitions(() => this.work.end());
        break;
      case 'reportOutcome':
        this.work.onSocketClosed();
        // One object from here on, so that whoever has it sees the final count.
        if (this.work.afterClose) this.#outcome = this.outcome();
        this.owner.perform(action, this);
        break;
      default:
        this.owner.perform(action, this);
    }
  }

  protected override onTransition(transition: CachedTransition): void {
    this.owner.stepping?.(transition, this);
  }

  protected override onSettled(): void {
    this.#updateReading();
    if (this.bytesCharged > 0) this.updateCharge();
    if (!this.inbox.hasReader && !this.work.reply) return;
    afterTransitions(() => {
      this.inbox.pump();
    });
  }

  protected deadline(name: string, since: number): number {
    const delay = name as keyof Delays;
    return Math.max(since, countsFrom(delay, this)) + this.owner.delays[delay];
  }

  protected override expire(timer: Timer): void {
    const cause = FAREWELL_CAUSES[timer.name];
    const canSpeak = cause !== undefined && this.writable && !this.#handshake;
    const words = canSpeak ? this.#farewellFor(cause) : undefined;
    farewell = words;
    super.expire(
      words === undefined ? timer : { ...timer, event: intern({ type: timer.event.type, farewell: true }) },
    );
    farewell = undefined;
  }

  #farewellFor(cause: FarewellCause): Chunk | undefined {
    const given = this.owner.policy.farewell;
    try {
      const words = typeof given === 'function' ? given(this.connection, cause) : given;
      return lastWords(words, 'farewell');
    } catch (error) {
      if (this.keepError(error)) this.owner.report(error, 'serve', this);
      return undefined;
    }
  }

  #shakeHands(role: TlsRole, head: Buffer): void {
    this.reading = false;
    try {
      // The transport knows only the proxy's address.
      checkNotBlocked(role.options, this.remote.address);
      if (!this.transport.startTls) throw new StateError('This transport has no TLS.');
      this.transport.startTls(role, head);
    } catch (error) {
      this.keepError(error);
      afterTransitions(() => {
        this.send(events.stepFailed);
      });
    }
  }

  #updateReading(): void {
    const { snapshot, tags } = this.current;
    const reading = tags.reading === true && !this.#handshake && this.inbox.wantsInput;
    if (reading === this.reading || snapshot.status === 'done') return;
    this.reading = reading;
    this.transport.setReading(reading);
    if (!reading || this.owner.delays.read === Infinity) return;
    this.heardAt = this.clock.now();
    this.retime();
  }
}
