import { StateError } from '../../base/errors.js';
import type { Decoder } from '../../framing/codec.js';
import { FrameCursor } from '../../framing/frame-cursor.js';
import { NOTHING } from '../../base/bytes.js';

/** Reading stops when this many bytes are held and no decoder needs more. */
export const HOLD_LIMIT = 64 * 1024;

/** Readers are told of the same end or bad frame this often. One that subscribes again each time would never stop. */
const MOST_REPEATS = 1000;

const NOMINAL_MESSAGE = 8;
/** A rest of a buffer above this size is copied out, once it is a small part of that buffer. */
const SMALL_BUFFER = 16 * 1024;

/** Takes a connection's input. Its methods must not throw. */
export interface Reader<Message = unknown> {
  /**
   * Without one, it takes the bytes as they are. It may change: call `pump` then, unless that is in `next`. It must stay
   * the same object while one message is awaited. If its `maxFrameLength` is 0, `next` is called with no input held.
   */
  readonly decoder: Decoder<Message> | undefined;
  /** While `false`, it is given nothing. Call `pump` when it changes. */
  readonly ready: boolean;
  /** While `true`, another reader may take a turn. That turn must be over when this becomes `false`. */
  readonly lends?: boolean;
  /** Without a decoder, held input comes in chunks of at most so many bytes. */
  readonly mostAtOnce?: number;
  next(message: Message): void;
  /** The decoder skipped a frame. */
  skipped?(): void;
  complete(): void;
  error(error: unknown): void;
}

/** What an inbox needs from its connection. */
export interface InboxHost {
  /** Whether readers must wait. */
  readonly holdsInput: boolean;
  /** The error for input that ends without a FIN. */
  readonly endError: Error;
  /** Called after each delivery. */
  onPumped(): void;
  /** A reader has taken input that was held. */
  onInputTaken?(): void;
  /** A reader has begun or ceased to wait for the rest of a frame. */
  timeFrame?(begun: boolean): void;
  fail(error: unknown): void;
}

/** Holds input until a reader takes it, and serves one reader at a time. */
export class Inbox {
  received = 0;
  discarded = 0;
  /** Loops over the input that have begun and not ended. Each is a reader only while it waits. */
  loops = 0;
  /** How many messages readers have taken. Plain bytes count as messages of `NOMINAL_MESSAGE` bytes. */
  messages = 0;
  /** A reader has been told of the peer's FIN. */
  completed = false;
  /** A reader is handing on the result of its work on a message. Only declared, since few readers do. */
  declare handsOn?: boolean;
  readonly #host: InboxHost;
  #held = NOTHING;
  /** Free bytes behind `#held` in a buffer of our own. */
  #spare = 0;
  #end: 'fin' | 'cut' | undefined;
  #reader: Reader | undefined;
  #laterReaders: Reader[] | undefined;
  /** Readers that have lent their turn, the latest last. */
  #lenders: Reader[] | undefined;
  /** Made for the first reader that has a decoder. */
  #cursor: FrameCursor | undefined;
  #repeats = 0;
  #midFrame = false;
  #pumping = false;
  #pumpAsked = false;

  constructor(host: InboxHost) {
    this.#host = host;
  }

  /** How many bytes have been taken or dropped. */
  get consumed(): number {
    return this.received - this.#held.length;
  }

  /** How many bytes wait for a reader. */
  get length(): number {
    return this.#held.length;
  }

  /** The memory that they take. */
  get size(): number {
    return this.#held.length + this.#spare;
  }

  /** Whether someone reads, or is between two turns of a loop. */
  get isRead(): boolean {
    return this.#reader !== undefined || this.loops > 0;
  }

  get hasReader(): boolean {
    return this.#reader !== undefined;
  }

  get isDelivering(): boolean {
    return this.#pumping || this.handsOn === true;
  }

  get wantsInput(): boolean {
    const length = this.#held.length;
    return length < HOLD_LIMIT || this.#cursor?.needsMoreThan(length, this.#reader?.decoder) === true;
  }

  push(chunk: Buffer): void {
    if (this.#end) {
      this.drop(chunk);
      return;
    }
    this.received += chunk.length;
    const reader = this.#reader;
    const plain = reader?.ready && !reader.decoder && !this.#laterReaders && this.#held.length === 0;
    if (!plain || this.#cursor?.hasTail || this.#pumping || this.#host.holdsInput) {
      this.#append(chunk);
      this.pump();
      return;
    }
    // The common case passes straight through.
    this.#pumping = true;
    this.messages += Math.ceil(chunk.length / NOMINAL_MESSAGE);
    reader.next(chunk);
    this.#pumping = false;
    if (this.#pumpAsked) this.pump();
  }

  /** Holds the last of the input, with no room to spare. Call `pump` to deliver it. */
  holdLast(chunks: readonly Buffer[]): void {
    if (this.#end) {
      for (const chunk of chunks) this.drop(chunk);
      return;
    }
    const before = this.#held.length;
    this.#held = Buffer.concat([this.#held, ...chunks]);
    this.#spare = 0;
    this.received += this.#held.length - before;
  }

  /** Counts a chunk that no reader may have. */
  drop(chunk: Buffer): void {
    this.received += chunk.length;
    this.discarded += chunk.length;
  }

  /** No more input will come. Readers learn how it ended once they have taken what is held. */
  end(how: 'fin' | 'cut'): void {
    this.#end ??= how;
  }

  /** Drops what is held and all that follows. Input of which a byte was dropped never completes. */
  discard(): void {
    if (this.#held.length > 0 || this.#cursor?.unfinished) this.#end = 'cut';
    this.end('cut');
    this.dropHeld();
  }

  dropHeld(): void {
    this.#cursor = undefined;
    this.discarded += this.#held.length;
    this.#consume(this.#held.length);
  }

  /** Starts the counts afresh, behind a header that is not the handler's. */
  forgetConsumed(): void {
    this.received = this.#held.length;
  }

  /** Gives back what is held, as if it had never come. */
  takeBack(): Buffer {
    const held = this.#held;
    this.received -= held.length;
    this.#consume(held.length);
    return held;
  }

  /** Delivery starts in a later microtask, so that those who subscribe together all get the first message. */
  attach(reader: Reader): void {
    if (this.#reader) (this.#laterReaders ??= []).push(reader);
    else this.#reader = reader;
    if (this.#held.length === 0 && !this.#end && !this.#laterReaders && !this.#decodesNow(reader)) return;
    void Promise.resolve().then(() => {
      this.pump();
    });
  }

  detach(reader: Reader): void {
    if (this.#reader === reader) {
      this.#setMidFrame(false);
      this.#reader = this.#laterReaders?.shift() ?? this.#lenders?.pop();
    } else {
      this.#laterReaders = this.#laterReaders?.filter((later) => later !== reader);
      this.#lenders = this.#lenders?.filter((lender) => lender !== reader);
    }
  }

  /** Delivers all that can be delivered. This calls users' code. */
  pump(): void {
    this.#pumpAsked = this.#pumping;
    if (this.#pumping) return;
    this.#pumping = true;
    const before = this.consumed;
    try {
      while (this.#deliver());
    } finally {
      this.#pumping = false;
    }
    if (this.consumed !== before) {
      this.#compact();
      this.#host.onInputTaken?.();
    }
    this.#host.onPumped();
  }

  #deliver(): boolean {
    if (this.#laterReaders) this.#judgeLaterReaders(this.#laterReaders);
    if (this.#reader && this.#lenders?.at(-1)?.lends === false) return this.#endLoan(this.#reader);
    const reader = this.#reader;
    if (!reader?.ready || this.#host.holdsInput) {
      this.#setMidFrame(false);
      return false;
    }
    const held = this.#held;
    if (held.length === 0 && !this.#decodesNow(reader)) return this.#finish(reader);
    const { decoder } = reader;
    if (decoder || this.#cursor?.hasTail) return this.#deliverFrame(reader, decoder);
    const { mostAtOnce = Infinity } = reader;
    const part = held.subarray(0, mostAtOnce);
    // A view would keep all of a large buffer alive.
    const chunk = held.buffer.byteLength > 4 * mostAtOnce ? Buffer.from(part) : part;
    this.#consume(chunk.length);
    this.messages += Math.ceil(chunk.length / NOMINAL_MESSAGE);
    reader.next(chunk);
    return true;
  }

  /** Whether there is decoding to do though no byte is held. */
  #decodesNow(reader: Reader): boolean {
    return reader.decoder?.maxFrameLength === 0 || this.#cursor?.unfinished === true;
  }

  #deliverFrame(reader: Reader, decoder: Decoder<unknown> | undefined): boolean {
    const cursor = (this.#cursor ??= new FrameCursor());
    let frame;
    try {
      frame = cursor.next(decoder, this.#held, this.#end === 'fin');
    } catch (error) {
      if (this.#dismiss(reader)) reader.error(error);
      return true;
    }
    if (!frame) {
      this.#setMidFrame(true);
      return this.#finish(reader);
    }
    if (frame.discarded) this.discarded += frame.length;
    this.#consume(frame.length);
    if (cursor.unfinished) return true;
    this.messages++;
    if (frame.message === undefined) reader.skipped?.();
    else reader.next(frame.message);
    return true;
  }

  /** Tells a reader that has nothing more to take of the end, if it has come. */
  #finish(reader: Reader): boolean {
    if (!this.#end) return false;
    if (!this.#dismiss(reader)) return true;
    this.completed = this.#end === 'fin';
    if (this.completed) reader.complete();
    else reader.error(this.#host.endError);
    return true;
  }

  /** Detaches a reader for which there is nothing more. Returns whether to tell it why. */
  #dismiss(reader: Reader): boolean {
    this.detach(reader);
    if (++this.#repeats <= MOST_REPEATS) return true;
    if (this.#repeats === MOST_REPEATS + 1) {
      const mend = 'An end or a bad frame stays, so do not retry or repeat without a limit.';
      this.#host.fail(new StateError(`The input was read ${MOST_REPEATS} times with no progress. ${mend}`));
    }
    return false;
  }

  /** Judged only now, because RxJS subscribes the next reader a moment before it unsubscribes the last. */
  #judgeLaterReaders(laterReaders: Reader[]): void {
    this.#laterReaders = undefined;
    if (this.#reader?.lends && laterReaders.length > 0) {
      (this.#lenders ??= []).push(this.#reader);
      this.#reader = laterReaders.shift();
    }
    for (const later of laterReaders) {
      later.error(
        new StateError('This connection already has a reader. Share that stream, or unsubscribe first.'),
      );
    }
  }

  #endLoan(borrower: Reader): true {
    this.detach(borrower);
    const mend = 'Await what you read there, since the connection already has a reader.';
    borrower.error(new StateError(`The work on a message ended while it was still reading. ${mend}`));
    return true;
  }

  #setMidFrame(midFrame: boolean): void {
    if (midFrame === this.#midFrame) return;
    this.#midFrame = midFrame;
    this.#host.timeFrame?.(midFrame);
  }

  #consume(length: number): void {
    if (!this.#cursor?.unfinished) this.#setMidFrame(false);
    this.#cursor?.rewind();
    if (length > 0) this.#repeats = 0;
    if (length < this.#held.length) {
      this.#held = this.#held.subarray(length);
    } else {
      this.#held = NOTHING;
      this.#spare = 0;
    }
  }

  /** A view keeps its whole buffer alive, which `size` would not show. */
  #compact(): void {
    const pinned = this.#held.buffer.byteLength;
    if (pinned <= SMALL_BUFFER || pinned <= 2 * this.size) return;
    // Not from Node's pool, whose slabs can be as large as what this is to free.
    const copy = Buffer.allocUnsafeSlow(this.#held.length);
    copy.set(this.#held);
    this.#held = copy;
    this.#spare = 0;
  }

  /** Room doubles, so copying stays linear. Bytes already handed out are never written over. */
  #append(chunk: Buffer): void {
    const held = this.#held;
    if (held.length === 0) {
      this.#held = chunk;
      return;
    }
    const length = held.length + chunk.length;
    if (chunk.length <= this.#spare) {
      this.#held = Buffer.from(held.buffer, held.byteOffset, length);
      this.#spare -= chunk.length;
    } else {
      // A frame that has begun needs no room past its greatest length.
      const missing = this.#midFrame ? (this.#cursor?.maxFrameLength ?? 0) - length : Infinity;
      this.#spare = Math.max(Math.min(held.length, missing), 0);
      this.#held = Buffer.allocUnsafe(length + this.#spare).subarray(0, length);
      this.#held.set(held);
    }
    this.#held.set(chunk, held.length);
  }
}
