import type { ConnectionContext } from '../../../machines/connection.js';
import { workDelays, workMachine, type WorkMachineEvent } from '../../../machines/work.js';
import { afterTransitions } from '../engine/after-transitions.js';
import { TransitionCache, intern, type Action } from '../engine/transition-cache.js';
import type { Clock } from '../../base/clock.js';
import { MachineRunner } from '../engine/machine-runner.js';
import { hasMethod } from '../../base/option-checks.js';
import type { Chunk } from '../../base/bytes.js';
import type { Inbox } from './inbox.js';

/** A reply with more chunks than this for each message is a feed, and no answer. */
const MOST_CHUNKS_AN_ANSWER = 8;

const cache = new TransitionCache(workMachine);
const FINISHED = intern({ type: 'finished' });

/** What is writing a connection's reply. */
export interface RunningReply {
  /** It must not throw. */
  stop(): void;
  /** Whether it may still be at work on the input, though nothing can be written and it is not reading now. */
  worksOn?(): boolean;
  /** Output that is still in another thread. */
  bytesQueued?(): number;
  /** Set where written bytes may be on their way from another thread. A FIN has to go behind them. */
  finish?(how: 'end' | 'close', lastChunk: Chunk | undefined): void;
  /** `finish` has been called, so nothing written here may go ahead of its last chunk. */
  finishing?: boolean;
}

/** What a handler's work needs from its connection. */
export interface WorkHost {
  readonly clock: Clock;
  readonly inbox: Inbox;
  readonly context: ConnectionContext;
  /** When input last came, or was taken. */
  heardAt: number;
  /** What is held, or counted as discarded, may have changed. */
  recount(): void;
  onHandlerFinished(): void;
}

/** How many of a reply's chunks can be answers to the messages that it has taken. */
function mostAnswers({ inbox, context }: WorkHost): number {
  return inbox.messages * (context.cause === 'reset' ? MOST_CHUNKS_AN_ANSWER : 1);
}

/** Knows whether a connection's handler is at work, and decides when its reply is stopped. */
export class HandlerWork {
  readonly host: WorkHost;
  reply: RunningReply | undefined;
  /** The connection's user may read at any time. Input that is left then never counts as discarded. */
  keepsInput = false;
  /** The handler ended with its thread. Only declared, so that other connections do not carry the field. */
  declare lost?: boolean;
  /** Set at the close, if there was work or input left. */
  afterClose: WorkRunner | undefined;
  #tasks = 0;
  #answers = 0;

  constructor(host: WorkHost) {
    this.host = host;
  }

  get active(): boolean {
    return this.#tasks > 0 || this.reply !== undefined || this.host.inbox.hasReader;
  }

  /** Whether the socket has closed and the handler has finished. */
  get finished(): boolean {
    return this.host.context.ending !== null && (this.afterClose?.current.state ?? 'finished') === 'finished';
  }

  /** Whether writing has ended without this side giving up the input: the peer has gone, or both FINs are sent. */
  get outlivesOutput(): boolean {
    const { cause, ending } = this.host.context;
    return cause === 'reset' || (cause === 'end' && ending !== 'aborted' && ending !== 'write-timeout');
  }

  /** Whether nothing more can be written, and no reader is left. */
  get spent(): boolean {
    return this.host.context.cause !== null && !this.host.inbox.hasReader;
  }

  /** An operator or a stream may have queued the whole input, and writing has ended before their work on it. */
  get mayOweAnswers(): boolean {
    return this.outlivesOutput && this.host.inbox.completed && this.#answers < mostAnswers(this.host);
  }

  /** A promise that is reading can be neither stopped nor hurried, so it keeps its input however slow it is. */
  get canStall(): boolean {
    const { inbox } = this.host;
    return (
      this.reply !== undefined || (this.#tasks > 0 ? inbox.length > 0 && !inbox.isRead : inbox.hasReader)
    );
  }

  /** Input that counts as discarded. It stays readable, and a reader that comes after all is given it. */
  get unread(): number {
    return !this.afterClose || this.afterClose.working || this.keepsInput ? 0 : this.host.inbox.length;
  }

  /** Marks work that may go on after the socket has closed. Each call needs its `end`. */
  begin(): void {
    this.#tasks++;
    this.keepsInput = false;
  }

  end(): void {
    this.#tasks--;
    this.afterClose?.review();
  }

  /** The reply has given a chunk, sent or not. While it can belong to an answer, that is progress. */
  countAnswer(): void {
    const { host } = this;
    if (host.inbox.messages === 0) return;
    this.#answers++;
    if (this.afterClose && this.#answers <= mostAnswers(host)) host.heardAt = host.clock.now();
  }

  /** The reply has ended by itself, so there is nothing left to stop. */
  replyEnded(): void {
    this.reply = undefined;
    this.afterClose?.review();
  }

  stopReplyIfSpent(): void {
    if (this.reply && this.spent && !(this.outlivesOutput && this.reply.worksOn?.())) this.stopReply();
  }

  stopReply(): void {
    const { reply } = this;
    this.reply = undefined;
    reply?.stop();
  }

  onSocketClosed(): void {
    if (!this.active && this.host.inbox.length === 0) return;
    this.afterClose = new WorkRunner(this);
    this.afterClose.run(cache.start());
    this.afterClose.review();
  }
}

/** Runs the machine of a handler's work after its socket has closed. */
class WorkRunner extends MachineRunner<WorkMachineEvent> {
  readonly #work: HandlerWork;

  constructor(work: HandlerWork) {
    super(cache, work.host.clock, cache.start());
    this.#work = work;
  }

  get working(): boolean {
    return this.current.state === 'working';
  }

  /** Call when the handler's work or its reading may have changed. */
  review(): void {
    if (!this.#work.active) this.send(FINISHED);
    else if (this.#work.canStall) this.retime();
    else this.clearAlarm();
    this.#work.host.recount();
  }

  protected perform({ type }: Action): void {
    const { host } = this.#work;
    if (type === 'stopReply') afterTransitions(() => this.#giveUp());
    else if (type === 'discardInput') host.inbox.discard();
    else if (type === 'countUnread') host.recount();
    else host.onHandlerFinished();
  }

  protected deadline(_name: string, since: number): number {
    const { canStall, host } = this.#work;
    return canStall ? Math.max(since, host.heardAt) + workDelays.stalled : Infinity;
  }

  /** Work that is really under way holds the process by itself. */
  protected override setAlarm(task: () => void, ms: number): unknown {
    const timer = super.setAlarm(task, ms);
    if (hasMethod(timer, 'unref')) (timer as NodeJS.Timeout).unref();
    return timer;
  }

  #giveUp(): void {
    const { inbox } = this.#work.host;
    this.#work.stopReply();
    // A reader that is left would wait for ever.
    if (inbox.hasReader) inbox.discard();
    inbox.pump();
  }
}
