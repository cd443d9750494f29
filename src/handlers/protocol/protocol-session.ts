import type { AnyEventObject, AnyStateMachine, EventObject, StateValue } from 'xstate';
import { isClosed, type HandlerChannel, type Reader } from '../../core/connection/handler-channel.js';
import { FrameError } from '../../base/errors.js';
import type { Decoder } from '../../framing/codec.js';
import { awaitsInvoke, deliveryOf, type Delivery } from './delivery-rules.js';
import { ProtocolActors, type ActorEvents } from './protocol-actors.js';

/** What is known of a machine before it meets a connection. */
export interface Protocol {
  readonly machine: AnyStateMachine;
  /** `undefined` for a machine that takes no message in any state. Its input is dropped. */
  readonly decoder: Decoder<unknown> | undefined;
  readonly takesShutdown: boolean;
}

const PEER_FIN = { type: 'peer.fin' };
const SHUTDOWN = { type: 'shutdown' };

/**
 * Feeds one connection to one machine. A message is decoded only when the machine can take it, so the rest waits as
 * bytes in the inbox, which stops reading at its limit and drops plaintext at STARTTLS.
 */
export class ProtocolSession implements Reader, ActorEvents {
  readonly decoder: Decoder<unknown> | undefined;
  readonly #protocol: Protocol;
  readonly #channel: HandlerChannel;
  readonly #actors: ProtocolActors;
  readonly #resolve: () => void;
  readonly #reject: (error: unknown) => void;
  /** While `stirred`, a timer or a child may be in the middle of a transition, so the snapshot may be stale. */
  #phase: 'settled' | 'sending' | 'stirred' | 'ended' | 'failed' = 'settled';
  #finDue = false;
  #badFrame: FrameError | undefined;
  #socketClosed = false;

  constructor(
    protocol: Protocol,
    channel: HandlerChannel,
    resolve: () => void,
    reject: (error: unknown) => void,
  ) {
    this.decoder = protocol.decoder;
    this.#protocol = protocol;
    this.#channel = channel;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#actors = new ProtocolActors(protocol.machine, channel, this);
  }

  start(): void {
    const channel = this.#channel;
    channel.attach(this);
    this.#actors.start();
    if (!this.#isOver()) {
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
      else if (!this.#isOver()) this.#workOn();
      this.onActivity();
    });
  }

  get ready(): boolean {
    if (this.#phase !== 'settled') return false;
    if (this.#channel.bytesWaiting > 0) return !this.decoder || this.#takes('message');
    const fin = this.#delivery('peer.fin');
    return fin === 'takes' || (fin !== 'holds' && this.#takes('message'));
  }

  next(message: unknown): void {
    if (this.decoder) this.#send({ type: 'message', message });
  }

  skipped(): void {
    this.#catchUp();
  }

  complete(): void {
    this.#finDue = true;
    this.#catchUp();
  }

  error(error: unknown): void {
    if (error instanceof FrameError) {
      this.#badFrame = error;
      this.#send({ type: 'badFrame', error });
    } else if (this.#channel.isEnd(error)) {
      this.ended();
    } else {
      this.failed(error);
    }
  }

  onActivity(): void {
    if (this.#phase !== 'settled') return;
    this.#phase = 'stirred';
    void Promise.resolve().then(() => {
      if (this.#phase !== 'stirred') return;
      this.#phase = 'settled';
      this.#catchUp();
      this.#channel.pump();
      this.#endIfDone();
    });
  }

  ended(): void {
    if (this.#isOver()) return;
    this.#phase = 'ended';
    if (this.#badFrame) this.#reject(this.#badFrame);
    else this.#resolve();
    this.#release();
  }

  failed(error: unknown): void {
    if (this.#phase === 'failed') return;
    const late = this.#phase === 'ended';
    this.#phase = 'failed';
    if (late) this.#channel.fail(error);
    else this.#reject(error);
    this.#release();
  }

  #isOver(): boolean {
    return this.#phase === 'ended' || this.#phase === 'failed';
  }

  #release(): void {
    this.#channel.detach(this);
    this.#channel.ignoreDrain();
    this.#actors.stop();
    if (this.#socketClosed) this.#channel.setReply(undefined);
  }

  /** The machine gets the rest of the input, though it can no longer answer. */
  #workOn(): void {
    this.#socketClosed = true;
    this.#channel.setReply({ worksOn: () => true, stop: () => this.ended() });
  }

  #delivery(type: string): Delivery {
    return deliveryOf(this.#protocol.machine.root, this.#actors.snapshot.value as StateValue, type);
  }

  #takes(type: string): boolean {
    return this.#delivery(type) === 'takes';
  }

  #send(event: AnyEventObject): void {
    this.#phase = 'sending';
    this.#actors.send(event);
    if (!this.#isOver()) this.#phase = 'settled';
    this.#catchUp();
  }

  /** An invoked actor may be halfway through a reply, or through its work on a message. */
  #isBusy(): boolean {
    return awaitsInvoke(this.#protocol.machine.root, this.#actors.snapshot.value as StateValue);
  }

  /** After the close, ends a machine that has no input left and awaits nothing. */
  #endIfDone(): void {
    if (this.#socketClosed && this.#channel.bytesWaiting === 0 && !this.#isBusy()) this.ended();
  }

  /** Whether a transition, guards included, would take the event. */
  #can(event: EventObject): boolean {
    return this.#takes(event.type) && this.#actors.snapshot.can(event);
  }

  /** Delivers the FIN or the shutdown once the machine can take it, and closes if it waits for input in vain. */
  #catchUp(): void {
    const { drain } = this.#channel;
    if (this.#phase !== 'settled' || (drain === 'none' && !this.#badFrame && !this.#finDue)) return;
    const waits = this.#takes('message');
    const shutdownDue = drain !== 'none' && !this.#socketClosed && (!waits || drain === 'due');
    const closeDue = this.#finDue || (shutdownDue && !this.#protocol.takesShutdown);
    try {
      if (this.#finDue && this.#can(PEER_FIN)) {
        this.#finDue = false;
        this.#send(PEER_FIN);
      } else if (shutdownDue && this.#can(SHUTDOWN)) {
        this.#channel.ignoreDrain();
        this.#send(SHUTDOWN);
      } else if (waits && (this.#badFrame || (closeDue && !this.#isBusy()))) {
        this.ended();
      }
    } catch (error) {
      this.failed(error);
    }
  }
}
