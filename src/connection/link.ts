import {
  connectionMachine,
  type ConnectionContext,
  type ConnectionMachineEvent,
  type HandshakeStep,
} from '../../machines/connection.js';
import { afterwards } from '../engine/afterwards.js';
import { Chart, type Action, type Step } from '../engine/chart.js';
import type { Clock } from '../engine/clock.js';
import type { Spot } from '../engine/line.js';
import { Runner } from '../engine/runner.js';
import { codeOf, ConnectionError, FrameError, StateError } from '../errors.js';
import type { Delays } from '../options/connection-options.js';
import { chunk as checkChunk } from '../options/checks.js';
import type { Evictable } from '../transport/socket-budget.js';
import type { Endpoint, TlsInfo, TlsRole, Transport, TransportEvents } from '../transport/transport.js';
import { NOTHING } from './bytes.js';
import type { Chunk, Connection, Outcome, Stage } from './connection.js';
import type { Convoy } from './convoy.js';
import { events } from './events.js';
import { Inbox, type InboxHost } from './inbox.js';
import { Outbox, WRITE_CAP, type OutboxHost } from './outbox.js';

/** Whoever made a connection: an acceptor, or a call of `connect`. */
export interface Owner {
  readonly clock: Clock;
  /** Read at each use, so they can change under a live connection. */
  readonly delays: Delays;
  readonly side: 'server' | 'client';
  readonly convoy?: Convoy;
  readonly actors: { readonly inspected: boolean; followConnection(link: Link): Connection['actor'] };
  /** Performs the machine's actions that are not about the socket or its bytes. */
  perform(action: Action, link: Link): void;
  stepping?(step: Step, link: Link): void;
  report(error: unknown, stage: Stage, link: Link): void;
}

/** What is writing a connection's reply. */
export interface RunningReply {
  /** It must not throw. */
  unsubscribe(): void;
  /** Set where written bytes may be on their way from another thread. A FIN has to go behind them. */
  finish?(how: 'end' | 'close', lastChunk: Chunk | undefined): void;
  /** `finish` has been called, so nothing written here may go ahead of its last chunk. */
  finishing?: boolean;
}

const chart = new Chart(connectionMachine);

/** The first step of a connection that has these handshake steps ahead of it. */
export function firstStep(steps: readonly HandshakeStep[]): Step {
  return chart.start({ steps });
}

let lastId = 0;

/** Joins the connection machine to a transport: socket events go in, and the machine's actions come out. */
export class Link extends Runner<ConnectionMachineEvent> implements TransportEvents, InboxHost, OutboxHost {
  readonly id = ++lastId;
  readonly owner: Owner;
  readonly transport: Transport;
  readonly inbox = new Inbox(this);
  readonly outbox = new Outbox(this);
  /** What users hold. */
  readonly connection: Connection;
  remote: Endpoint;
  local: Endpoint;
  tls: TlsInfo | undefined;
  /** Its places among its acceptor's connections, in the queue or the slots, and among the sockets to evict. */
  listed: Spot<Link> | undefined;
  seated: Spot<Link> | undefined;
  offered: Spot<Evictable> | undefined;
  /** The handler's reply, stopped once the connection is `spent`. */
  reply: RunningReply | undefined;
  /** The TLS handshake that is due or under way. The transport is not read meanwhile. */
  #handshake: TlsRole | undefined;
  #reading = false;
  #readAt = 0;
  #errors: unknown[] | undefined;
  #cutError: ConnectionError | undefined;

  constructor(owner: Owner, transport: Transport, first: Step, Handle: new (link: Link) => Connection) {
    super(chart, owner.clock, first);
    this.owner = owner;
    this.transport = transport;
    this.remote = transport.remote;
    this.local = transport.local;
    this.connection = new Handle(this);
    transport.attach(this);
  }

  get context(): ConnectionContext {
    return this.place.snapshot.context as ConnectionContext;
  }

  get writable(): boolean {
    return this.place.is.writable === true;
  }

  /** A client goes on reading however much it has queued, or it would deadlock with a server that does not. */
  get holdsInput(): boolean {
    return this.context.paused || (this.outbox.flooded && this.owner.side === 'server' && this.writable);
  }

  /** Whether traffic moves a deadline now. Mostly it does not, and then no chunk pays for a look at the clock. */
  get timesTraffic(): boolean {
    return this.context.peerFin || this.context.flushed || this.owner.delays.idle !== Infinity;
  }

  /** Whether nothing more can be written, and no reader is left. */
  get spent(): boolean {
    return this.context.cause !== null && !this.inbox.hasReader;
  }

  get cutError(): ConnectionError {
    const { cause, ending } = this.context;
    return (this.#cutError ??=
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
    const outcome = {
      cause,
      ending,
      bytesRead: this.inbox.received,
      bytesWritten: this.outbox.written,
      bytesDiscarded: this.inbox.discarded,
      bytesUnsent: this.outbox.queued,
    };
    return this.#errors ? { ...outcome, error: this.#errors[0] } : outcome;
  }

  /** Returns whether the chunk was queued. */
  write(chunk: Chunk, paced = false): boolean {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) checkChunk(chunk, 'chunk');
    if (this.outbox.queued > WRITE_CAP && this.writable && chunk.length > 0) this.send(events.overflow);
    if (!this.writable) return false;
    this.outbox.write(chunk, paced);
    return true;
  }

  /** Users' `end` or `close`. */
  finish(how: 'end' | 'close', lastChunk: Chunk | undefined): void {
    if (lastChunk !== undefined) checkChunk(lastChunk, 'chunk');
    if (this.reply?.finish && this.writable) {
      this.reply.finishing = true;
      this.reply.finish(how, lastChunk);
      return;
    }
    // A client that waits for a slot gets it as it would a refusal.
    if (lastChunk && how === 'close' && this.place.state === 'accepting.waiting')
      this.outbox.write(lastChunk, true);
    else if (lastChunk) this.write(lastChunk);
    this.send(events[how]);
  }

  /** Reports a fault once, and closes after what was written. */
  fail(error: unknown, stage: Stage = 'serve'): void {
    // The end of the connection, passed up by a handler or wrapped in an AbortError, is no fault.
    const cut = this.#cutError;
    if (
      cut &&
      (error === cut || (error instanceof Error && error.name === 'AbortError' && error.cause === cut))
    )
      return;
    if (!this.note(error)) return;
    this.owner.report(error, stage, this);
    this.send(error instanceof FrameError ? events.closeOnBadFrame : events.closeOnError);
  }

  /** Keeps an error for the outcome. Returns `false` if it is the first or the latest again. */
  note(error: unknown): boolean {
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
    this.send(events.evict);
  }

  onConnect(): void {
    this.remote = this.transport.remote;
    this.local = this.transport.local;
    this.send(events.stepDone);
  }

  /** Counts as input for the timeouts. */
  touch(): void {
    this.#readAt = this.clock.now();
  }

  onData(chunk: Buffer): void {
    if (this.timesTraffic) this.touch();
    this.outbox.cork();
    this.inbox.push(chunk);
    this.outbox.uncork();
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

  onError(error: Error): void {
    this.note(error);
    const code = codeOf(error);
    if (this.#handshake && code !== 'ECONNRESET' && code !== 'EPIPE') this.send(events.stepFailed);
    this.send(events.peerReset);
  }

  pumped(): void {
    this.#updateReading();
    // A reader that works through what is held is not idle, though the socket is.
    if (this.owner.delays.idle !== Infinity && this.context.cause === null) this.touch();
    const { reply } = this;
    if (!reply || !this.spent) return;
    this.reply = undefined;
    reply.unsubscribe();
  }

  relieved(): void {
    this.inbox.pump();
  }

  protected perform(action: Action): void {
    switch (action.type) {
      case 'sendFin':
        this.outbox.barrier(() => {
          this.transport.sendFin();
        });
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
      case 'restartTimers':
        this.restartTimers();
        break;
      default:
        this.owner.perform(action, this);
    }
  }

  protected stepping(step: Step): void {
    this.owner.stepping?.(step, this);
  }

  protected override settled(): void {
    this.#updateReading();
    if (!this.inbox.hasReader && !this.reply) return;
    afterwards(() => {
      this.inbox.pump();
    });
  }

  protected deadline(name: string, since: number): number {
    if (this.context.paused) return Infinity;
    const delay = this.owner.delays[name as keyof Delays];
    const { waiting, queued } = this.outbox;
    // What is queued and not waiting leaves within this turn of the loop.
    const progressAt = queued > 0 && !waiting ? this.clock.now() : this.outbox.progressAt;
    switch (name) {
      // While output waits for the kernel, `write` alone judges the peer.
      case 'write':
        return waiting ? Math.max(since, progressAt) + delay : Infinity;
      case 'idle':
        return waiting ? Infinity : Math.max(since, progressAt, this.#readAt) + delay;
      case 'halfClosed':
        return waiting ? Infinity : Math.max(since, progressAt) + delay;
      case 'lingerIdle':
        return Math.max(since, this.#readAt) + delay;
      default:
        return since + delay;
    }
  }

  #shakeHands(role: TlsRole, head: Buffer): void {
    this.#reading = false;
    if (this.transport.startTls) {
      this.transport.startTls(role, head);
    } else {
      this.note(new StateError('This transport has no TLS.'));
      afterwards(() => {
        this.send(events.stepFailed);
      });
    }
  }

  #updateReading(): void {
    const { snapshot, is } = this.place;
    const reading = is.reading === true && !this.#handshake && this.inbox.wantsInput;
    if (reading === this.#reading || snapshot.status === 'done') return;
    this.#reading = reading;
    this.transport.setReading(reading);
  }
}
