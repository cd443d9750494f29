import type { ConnectionContext, ConnectionMachineEvent } from '../../../machines/connection.js';
import type { Interned } from '../engine/transition-cache.js';
import { watchForStall, type Clock } from '../../base/clock.js';
import type { TransitionWatcher } from '../engine/machine-runner.js';
import { OptionError } from '../../base/errors.js';
import type { Endpoint, SocketControls, TlsRole } from '../../transport/transport.js';
import type { HandlerHost } from '../serving/host.js';
import type { Chunk, Connection, Outcome, Stage } from './connection.js';
import { events } from './machine-events.js';
import type { RunningReply } from './handler-work.js';
import type { ProtocolStatus } from './protocol-status.js';
import type { Reader } from './inbox.js';
import { INTERFACE_VERSION } from '../../base/interface-version.js';
import type { ConnectionRunner, ConnectionOwner } from './connection-runner.js';

export type { Reader };

/** Registered, so that another copy of the package finds it too. */
export const CHANNEL = Symbol.for('lastword.channel');

/** How long after its start, in milliseconds, a silent connection may still bring its first request in a drain. */
const FIRST_REQUEST_GRACE = 1000;
/** How often, in milliseconds, a drain looks whether an awaited first request has begun. */
const LOOK_AGAIN = 100;
/** How long, in milliseconds, a one-way sender may be silent after our FIN and still be heard. */
const LATE_INPUT_GRACE = 1000;

/** The time until which a connection's first request is awaited in a drain, where that is past the grace. */
const awaitedUntil = new WeakMap<ConnectionRunner, number>();

/** A new channel to a connection of any copy of this package that has the same `INTERFACE_VERSION`. */
export function channelOf(connection: Connection): HandlerChannel {
  const offer = Object(connection) as { [CHANNEL]?(version: number): HandlerChannel | undefined };
  const channel = offer[CHANNEL]?.(INTERFACE_VERSION);
  if (channel) return channel;
  throw new OptionError('connection', connection, 'use a connection from this version of lastword');
}

/**
 * All that `respond`, protocol machines, hosted servers and threads can do beyond a `Connection`. The rules for the
 * end of input (`inputLeft`) and for a drain (`drain`) are here, so that they are the same for all.
 */
export class HandlerChannel {
  readonly connection: Connection;
  readonly clock: Clock;
  readonly #runner: ConnectionRunner;
  /** Requests that begin at this byte or later came after the drain. */
  #cutoff = Infinity;
  #stopWaiting: (() => void) | undefined;

  constructor(runner: ConnectionRunner) {
    this.connection = runner.connection;
    this.clock = runner.clock;
    this.#runner = runner;
  }

  get status(): ConnectionContext {
    return this.#runner.context;
  }

  /** The same object for all of an acceptor's connections. Its members follow `update()`. */
  get settings(): Pick<ConnectionOwner, 'delays' | 'policy' | 'memory' | 'actors' | 'side' | 'strategyHost'> {
    return this.#runner.owner;
  }

  /** Who runs the handler, and will stop what it shares. */
  get host(): HandlerHost | undefined {
    return this.#runner.host ?? this.#runner.owner.strategyHost;
  }

  set host(host: HandlerHost | undefined) {
    this.#runner.host = host;
  }

  /** The socket's own peer, which may be a proxy. */
  get socketPeer(): Endpoint {
    return this.#runner.transport.remote;
  }

  get socketControls(): SocketControls {
    return this.#runner.transport;
  }

  /** How the connection's protocol machine stands. */
  get protocol(): ProtocolStatus | undefined {
    return this.#runner.protocol;
  }

  /** Call it again at each change of the machine's state. */
  showProtocol(status: ProtocolStatus): void {
    this.#runner.showProtocol(status);
  }

  // Input.

  attach(reader: Reader): void {
    this.#runner.inbox.attach(reader);
  }

  detach(reader: Reader): void {
    this.#runner.inbox.detach(reader);
  }

  /** Call when the reader has become ready. */
  pump(): void {
    this.#runner.inbox.pump();
  }

  get bytesReceived(): number {
    return this.#runner.inbox.received;
  }

  /** Received, and not yet taken. */
  get bytesWaiting(): number {
    return this.#runner.inbox.length;
  }

  /**
   * What the handler is still owed when nothing more can be sent: `all` the input up to the peer's FIN, or `some` that
   * came before a reset. It is `none` once this side has given up the input, and while answers can be sent.
   */
  get inputLeft(): 'all' | 'some' | 'none' {
    if (!this.#runner.work.outlivesOutput) return 'none';
    return this.status.peerFin ? 'all' : this.bytesWaiting > 0 ? 'some' : 'none';
  }

  // Output.

  get writable(): boolean {
    return this.#runner.writable;
  }

  /** How much the handler has written, and how that is getting on. */
  get output(): Readonly<Pick<ConnectionRunner['outbox'], 'total' | 'size' | 'waiting' | 'progressAt'>> {
    return this.#runner.outbox;
  }

  /** A `paced` writer waits for `room`, and sees to `maxOutput` itself. Returns whether the chunk was queued. */
  write(chunk: Chunk, paced = false): boolean {
    if (!paced || !this.writable) return this.#runner.write(chunk);
    this.#runner.outbox.write(chunk, true);
    return true;
  }

  /** `undefined` while there is room. Otherwise it resolves once there is, or to `false` if the output is dropped. */
  room(): Promise<boolean> | undefined {
    const { outbox, highWaterMark } = this.#runner;
    return outbox.queued > highWaterMark ? outbox.room() : undefined;
  }

  // Draining.

  /** It is `due` once the handler has taken every request of which a byte had come when the drain began. */
  get drain(): 'none' | 'begun' | 'due' {
    if (this.#cutoff === Infinity) return 'none';
    return this.#runner.inbox.consumed >= this.#cutoff ? 'due' : 'begun';
  }

  /** Tells when `drain` changes other than by reading. `peersTurn` says whether a silent peer is expected to speak. */
  onDrain(changed: () => void, peersTurn: () => boolean): void {
    const startedAt = this.clock.now();
    const begin = (): void => this.#beginDrain(startedAt, changed, peersTurn);
    this.#stopWaiting = this.#runner.when(isDraining, begin) ?? this.#stopWaiting;
  }

  #beginDrain(startedAt: number, changed: () => void, peersTurn: () => boolean): void {
    const { clock } = this;
    const awaited = awaitedUntil.get(this.#runner) ?? -Infinity;
    // A handler that finds its requests by itself would close an unused connection, so it is told later.
    if (awaited > clock.now() && this.bytesReceived + this.output.total === 0 && !peersTurn()) {
      const lookAgain = (): void => this.#beginDrain(startedAt, changed, peersTurn);
      this.#stopWaiting = watchForStall(clock, LOOK_AGAIN, () => 0, lookAgain);
      return;
    }
    const endGrace = (): void => {
      this.#cutoff = Math.min(1, this.bytesReceived);
      changed();
    };
    // A client that has only just connected has its request on the way, and no way to know better.
    const until = Math.max(startedAt + FIRST_REQUEST_GRACE, awaited);
    const wait = this.bytesReceived === 0 && peersTurn() ? until - clock.now() : 0;
    this.#cutoff = wait > 0 ? 1 : this.bytesReceived;
    if (wait > 0) this.#stopWaiting = watchForStall(clock, wait, () => 0, endGrace);
    changed();
  }

  /** Call just before a drain. If the peer has sent nothing, it gets at least so many milliseconds to begin. */
  awaitFirstRequest(ms: number): void {
    awaitedUntil.set(this.#runner, this.clock.now() + ms);
  }

  /**
   * For a peer that gets no answers, and so cannot tell which of its messages were handled: sends FIN, and lets the
   * handler read on. `quiet` is told if the peer then falls silent without closing.
   */
  hearOut(quiet: () => void): void {
    this.ignoreDrain();
    const progress = (): number => (this.bytesWaiting > 0 ? NaN : this.bytesReceived);
    this.#stopWaiting = watchForStall(this.clock, LATE_INPUT_GRACE, progress, quiet);
    this.send(events.end);
  }

  /** Forgets the drain, and leaves no timer. */
  ignoreDrain(): void {
    this.#cutoff = Infinity;
    this.#stopWaiting?.();
  }

  // The accounts, for a handler that holds or decodes bytes by itself.

  /** Says how many bytes it holds now, and how many more it has dropped. `settle` must follow. */
  account(held: number, dropped = 0): void {
    this.#runner.heldElsewhere = held;
    this.#runner.inbox.discarded += dropped;
  }

  /** Takes what is held, uncounted, for a handler that will read the socket by itself. */
  takeInput(): Buffer {
    const held = this.#runner.inbox.takeBack();
    this.#runner.updateCharge();
    return held;
  }

  /** Says how many more bytes it has read and written on the socket by itself, and how many it could not send. */
  countTraffic(read: number, written: number, unsent = 0): void {
    const { inbox, outbox } = this.#runner;
    inbox.received += read;
    outbox.written += written;
    outbox.queued += unsent;
  }

  /** Brings the limits and the outcome up to date. This may cut the connection. */
  settle(largestWrite?: number): void {
    this.#runner.updateCharge(largestWrite);
    this.#runner.recount();
  }

  /** Lets `timeouts.read`, or `timeouts.idle` with it, count from now. */
  postpone(timeout: 'read' | 'idle'): void {
    if (timeout === 'idle') this.#runner.onTraffic();
    else this.#runner.onInputTaken();
  }

  /** Says that a message has begun, or that none is half read any more, for `timeouts.frame`. */
  timeFrame(begun: boolean): void {
    this.#runner.timeFrame(begun);
  }

  // The lifecycle.

  /** Marks work that may go on after the socket has closed. Each call needs its `endWork`. */
  beginWork(): void {
    this.#runner.work.begin();
  }

  /** Work that was `lost` with its thread counts as cut in a drain. */
  endWork(lost = false): void {
    if (lost) this.#runner.work.lost = true;
    this.#runner.work.end();
  }

  /** Names what the runtime stops if the handler stalls after the close. `undefined` says that it has ended. */
  setReply(reply: RunningReply | undefined): void {
    if (reply) this.#runner.work.reply = reply;
    else this.#runner.work.replyEnded();
  }

  /** Runs a task once: now, or after the first transition that makes the condition hold. */
  when(condition: (status: ConnectionContext) => boolean, task: () => void): (() => void) | undefined {
    return this.#runner.when(condition, task);
  }

  /** Runs a task once the socket has closed, and the handler has `finished` or its input is `released`. */
  afterClose(until: 'finished' | 'released', task: () => void): void {
    this.#runner.afterClose(until, task);
  }

  /** Reports a fault once, and closes as `onFailure` says. */
  fail(error: unknown, stage?: Stage): void {
    this.#runner.fail(error, stage);
  }

  /** Whether an error only says that this connection has ended. */
  isEnd(error: unknown): boolean {
    return error === this.#runner.endError;
  }

  // The machine, for a handler that runs elsewhere.

  send(event: Interned<ConnectionMachineEvent>): void {
    this.#runner.send(event);
  }

  watch(watcher: TransitionWatcher): void {
    this.#runner.watch(watcher);
  }

  /** If the peer has left meanwhile, it closes: what is written next must not go out in the clear. */
  startTls(role: TlsRole): void {
    if (this.connection.state === 'active.open') this.#runner.upgrade(role);
    else this.send(events.close);
  }

  /** Keeps an error for the outcome, and with a stage also reports it. */
  keepError(error: unknown, stage?: Stage): void {
    this.#runner.keepError(error);
    if (stage) this.#runner.owner.report(error, stage, this.#runner);
  }

  outcome(): Outcome {
    return this.#runner.outcome();
  }
}

const isDraining = ({ shutdown }: ConnectionContext): boolean => shutdown;

/** A condition for `when`. */
export const isClosed = ({ ending }: ConnectionContext): boolean => ending !== null;
