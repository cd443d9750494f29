import type { AnyActorRef, AnyEventObject, AnyStateMachine, StateValue } from 'xstate';
import type { Chunk } from '../../base/bytes.js';
import { deferred, type Deferred } from '../../base/deferred.js';
import { FrameError, LastwordError, StateError } from '../../base/errors.js';
import { isClosed, type HandlerChannel, type Reader } from '../../core/connection/handler-channel.js';
import type { ProtocolStatus } from '../../core/connection/protocol-status.js';
import type { Decoder } from '../../framing/codec.js';
import { awaitsInvoke, deliveryOf, everTakes, stateName, type Delivery } from './delivery-rules.js';
import { endingsDue, readsFin } from './ending-rules.js';
import { watchLateStart } from './late-start.js';
import { Mailbox, MOST_WAITING } from './mailbox.js';
import type { Member, Peers } from './peers.js';
import { ActorRunner, type ActorHost } from './actor-runner.js';
import { unsubscribeAll, type Sender } from './shared-reference.js';
import type { SharedScope } from './shared-scope.js';

/** What is known of a machine before it meets a connection. */
export interface Protocol {
  readonly machine: AnyStateMachine;
  /** `undefined` for a machine that reads in no state. Its input is dropped. */
  readonly decoder: Decoder<unknown> | undefined;
  readonly takesShutdown: boolean;
  /** Whether all events from other actors wait, and not only those through `Peers`. */
  readonly divertsEvents: boolean;
  readonly maxMailbox: number;
}

const truncated = (): FrameError => new FrameError('ERR_FRAME_TRUNCATED', 'The input ended before a frame.');

const PEER_FIN = { type: 'peer.fin' };
const SHUTDOWN = { type: 'shutdown' };

/** Events that pass from connection to connection are delivered at once, until the chain is this long. */
const DEEPEST = 16;
let depth = 0;

/** After the close, so many changes of state for each message count as progress. More are a loop that may never end. */
const MOST_STEPS = 64;

/**
 * Feeds one connection to one machine. A message is decoded only when the machine can take it, so the rest waits as
 * bytes in the inbox, which stops reading at its limit and drops plaintext at STARTTLS.
 */
export class ProtocolSession implements Reader, ActorHost, Member, Sender, ProtocolStatus {
  readonly channel: HandlerChannel;
  state = '';
  since = 0;
  readonly #protocol: Protocol;
  readonly #scope: SharedScope;
  readonly #actors = new ActorRunner(this);
  readonly #result: Pick<Deferred<void>, 'resolve' | 'reject'>;
  /** While `stirred`, a timer or a child may be in the middle of a transition, so the snapshot may be stale. */
  #phase: 'settled' | 'sending' | 'stirred' | 'ended' | 'failed' = 'settled';
  #mailbox: Mailbox | undefined;
  /** A child that waits for the next message, with its own decoder. */
  #read: (Deferred<unknown> & { readonly decoder: Decoder<unknown> }) | undefined;
  /** How many shared actors are too busy for more of this peer's messages. */
  #holds = 0;
  #inputEnded = false;
  #finDue = false;
  #badFrame: FrameError | undefined;
  #socketClosed = false;
  #stepsAfterClose = 0;
  /** All messages and steps after the close. It only grows, so two looks at it cannot agree by chance. */
  #allSteps = 0;
  #stopWatching: (() => void) | undefined;

  constructor(
    protocol: Protocol,
    scope: SharedScope,
    channel: HandlerChannel,
    result: Pick<Deferred<void>, 'resolve' | 'reject'>,
  ) {
    this.channel = channel;
    this.#protocol = protocol;
    this.#scope = scope;
    this.#result = result;
  }

  get actor(): AnyActorRef {
    return this.#actors.root;
  }

  get decoder(): Decoder<unknown> | undefined {
    return this.#read?.decoder ?? this.#protocol.decoder;
  }

  get waiting(): number {
    const inputWaits = !this.isOver() && this.channel.bytesWaiting > 0 && !this.#wantsMessage();
    return (this.#mailbox?.size ?? 0) + Number(inputWaits);
  }

  start(): void {
    const { channel } = this;
    const { connection, clock, settings } = channel;
    const { machine, divertsEvents: mailbox } = this.#protocol;
    const parent = settings.actors.inspected ? connection.actor : undefined;
    // It may outlast its input, and the connection may never see its promise.
    channel.beginWork();
    channel.attach(this);
    if (isClosed(channel.status)) this.#watchLateStart();
    // Until it has started, there is no snapshot to judge an event by.
    this.onActivity();
    this.#actors.start(machine, { id: machine.id, input: { connection }, clock, parent, mailbox });
    if (this.isOver()) this.#actors.stop();
    if (!this.isOver()) {
      // A machine that has greeted can say its own goodbye at once.
      channel.onDrain(
        () => this.onActivity(),
        () => channel.output.total === 0,
      );
    }
    channel.when(isClosed, () => {
      // After `end()`, the peer's FIN closes the connection in the same transition that makes it an event.
      channel.pump();
      if (channel.inputLeft === 'none') this.ended();
      else if (!this.isOver()) this.#workOn();
      this.onActivity();
    });
  }

  get ready(): boolean {
    if (this.#phase !== 'settled') return false;
    if (this.#read) return this.#holds === 0;
    if (this.channel.bytesWaiting > 0) return this.#wantsMessage();
    return readsFin(this.#protocol.machine.root, this.#value);
  }

  next(message: unknown): void {
    this.#stepsAfterClose = 0;
    // The connection sees only bytes being taken, and a message may have none.
    if (this.#socketClosed) this.#countProgress();
    if (this.#read) this.#takeRead().resolve(message);
    else if (this.decoder) this.#send({ type: 'message', message });
  }

  skipped(): void {
    this.#catchUp();
  }

  complete(): void {
    this.#inputEnded = this.#finDue = true;
    if (this.#read) this.#takeRead().reject(truncated());
    this.#catchUp();
  }

  error(error: unknown): void {
    if (error instanceof FrameError) {
      this.#badFrame = error;
      if (this.#read) this.#takeRead().reject(error);
      else this.#send({ type: 'badFrame', error });
    } else if (this.channel.isEnd(error)) {
      this.ended();
    } else {
      this.fail(error);
    }
  }

  readOne(decoder: Decoder<unknown>, signal: AbortSignal): Promise<unknown> {
    if (this.#read) throw new StateError('Another fromDecoder actor is reading this connection.');
    if (this.#inputEnded || this.#badFrame) return Promise.reject(this.#badFrame ?? truncated());
    const read = (this.#read = { ...deferred<unknown>(), decoder });
    signal.addEventListener('abort', () => {
      if (this.#read === read) this.#read = undefined;
    });
    this.#pumpSoon();
    return read.promise;
  }

  onRoot(root: AnyActorRef): void {
    this.#scope.directory.members.set(root.system, this);
  }

  find(systemId: string): AnyActorRef | undefined {
    return this.#scope.find(systemId, this);
  }

  peersOf(self: AnyActorRef): Peers {
    return this.#scope.directory.peersOf(this, self, true);
  }

  post(event: AnyEventObject): void {
    const { machine, maxMailbox } = this.#protocol;
    if (this.isOver() || !everTakes(machine.root, event.type)) return;
    const mailbox = (this.#mailbox ??= new Mailbox());
    mailbox.post(event);
    // A machine in a transition has not had its turn, so `maxMailbox` is judged when it has taken what it can.
    this.#limitMailbox(Math.max(maxMailbox, MOST_WAITING));
    if (depth >= DEEPEST) this.onActivity();
    if (this.#phase !== 'settled') return;
    depth++;
    this.#catchUp();
    depth--;
    if (this.channel.bytesWaiting > 0 || this.channel.status.peerFin || this.#socketClosed) this.#pumpSoon();
  }

  write(chunk: Chunk): void {
    this.channel.write(chunk);
  }

  holdInput(held: boolean): void {
    this.#holds += held ? 1 : -1;
    if (this.#holds === 0) this.#pumpSoon();
  }

  onSnapshot(): void {
    const state = stateName(this.#value);
    if (state === this.state) return;
    this.state = state;
    this.since = this.channel.clock.now();
    if (this.#socketClosed && this.#stepsAfterClose < MOST_STEPS) {
      this.#stepsAfterClose++;
      this.#countProgress();
    }
    this.channel.showProtocol(this);
  }

  onActivity(): void {
    if (this.#phase !== 'settled') return;
    this.#phase = 'stirred';
    void Promise.resolve().then(() => {
      if (this.#phase !== 'stirred') return;
      this.#phase = 'settled';
      this.#catchUp();
      this.channel.pump();
      this.#endIfDone();
    });
  }

  ended(): void {
    if (this.isOver()) return;
    this.#phase = 'ended';
    if (this.#badFrame) this.#result.reject(this.#badFrame);
    else this.#result.resolve();
    this.#release();
    this.channel.endWork();
  }

  fail(error: unknown): void {
    if (this.#phase === 'failed') return;
    const late = this.#phase === 'ended';
    this.#phase = 'failed';
    if (late) this.channel.fail(error);
    else this.#result.reject(error);
    this.#release();
    if (!late) this.channel.endWork();
  }

  cut(): void {
    if (!this.#socketClosed) return;
    // A worker or a service reports only the handlers that outlast its stop, and this one will not.
    const problem = `A machine was still at work in the state ${this.state} when its shared actors had to stop.`;
    this.channel.fail(new LastwordError('ERR_ACTOR_GONE', problem));
    this.ended();
  }

  isOver(): boolean {
    return this.#phase === 'ended' || this.#phase === 'failed';
  }

  #limitMailbox(limit: number): void {
    if ((this.#mailbox?.size ?? 0) <= limit) return;
    const problem = `More than ${limit} events wait in the state ${this.state}. See maxMailbox.`;
    this.fail(new LastwordError('ERR_MAILBOX_FULL', problem));
  }

  #release(): void {
    this.channel.detach(this);
    this.channel.ignoreDrain();
    this.#stopWatching?.();
    this.#actors.stop();
    this.#mailbox = this.#read = undefined;
    unsubscribeAll(this);
    this.#scope.directory.remove(this, this.actor);
    if (this.#socketClosed) this.channel.setReply(undefined);
  }

  /** The machine gets the rest of the input, though it can no longer answer. */
  #workOn(): void {
    this.#socketClosed = true;
    this.channel.setReply({ worksOn: () => true, stop: () => this.ended() });
  }

  #countProgress(): void {
    this.#allSteps++;
    this.channel.postpone('read');
  }

  #watchLateStart(): void {
    // If the connection does still time its handler, the wait for this machine must not count against it.
    this.channel.postpone('read');
    const progress = (): string => `${this.channel.bytesWaiting} ${this.#allSteps}`;
    this.#stopWatching = watchLateStart(this.channel.clock, progress, () => this.ended());
  }

  #pumpSoon(): void {
    queueMicrotask(() => {
      this.channel.pump();
      this.#endIfDone();
    });
  }

  #takeRead(): Deferred<unknown> {
    const read = this.#read as Deferred<unknown>;
    this.#read = undefined;
    return read;
  }

  get #value(): StateValue {
    return this.#actors.snapshot.value as StateValue;
  }

  #wantsMessage(): boolean {
    return this.#holds === 0 && (!this.decoder || this.#takes('message'));
  }

  #delivery(type: string): Delivery {
    return deliveryOf(this.#protocol.machine.root, this.#value, type);
  }

  #takes(type: string): boolean {
    return this.#delivery(type) === 'takes';
  }

  #send(event: AnyEventObject): void {
    this.#step(event);
    this.#catchUp();
  }

  #step(event: AnyEventObject): void {
    this.#phase = 'sending';
    this.#actors.send(event);
    if (!this.isOver()) this.#phase = 'settled';
  }

  /** An invoked actor may be halfway through a reply, or through its work on a message. */
  #isBusy(): boolean {
    return awaitsInvoke(this.#protocol.machine.root, this.#value);
  }

  /** After the close, ends a machine that has no input left and awaits nothing. */
  #endIfDone(): void {
    if (this.#socketClosed && this.channel.bytesWaiting === 0 && !this.#isBusy()) this.ended();
  }

  /** Delivers mail, the FIN or the shutdown once the machine can take it, and closes if it waits for input in vain. */
  #catchUp(): void {
    const { root } = this.#protocol.machine;
    for (let event; this.#phase === 'settled' && (event = this.#mailbox?.take(root, this.#value));)
      this.#step(event);
    if (this.#phase === 'settled') this.#limitMailbox(this.#protocol.maxMailbox);
    const { drain } = this.channel;
    if (this.#phase !== 'settled' || (drain === 'none' && !this.#badFrame && !this.#finDue)) return;
    const shutdown = this.#socketClosed ? 'none' : drain;
    const pending = { fin: this.#finDue, shutdown, badFrame: this.#badFrame !== undefined };
    try {
      const ending = endingsDue(root, this.#value, pending, this.#protocol.takesShutdown).find(
        (type) => type === 'close' || this.#actors.snapshot.can({ type }),
      );
      if (ending === 'peer.fin') {
        this.#finDue = false;
        this.#send(PEER_FIN);
      } else if (ending === 'shutdown') {
        this.channel.ignoreDrain();
        this.#send(SHUTDOWN);
      } else if (ending === 'close') {
        this.ended();
      }
    } catch (error) {
      this.fail(error);
    }
  }
}
