import { StateError } from '../base/errors.js';
import { nextFrame, type Decoder, type Frame } from './codec.js';

/** So many messages in a row may take no bytes. A loop over `fixedLength(0)` would never stop. */
const MOST_EMPTY_MESSAGES = 1000;

/** The rest of a frame whose start has been consumed. */
interface Tail {
  readonly decoder: Decoder<unknown>;
  /** The decoder that began the frame. A reader with another is not given its message. */
  readonly origin: Decoder<unknown> | undefined;
  readonly discarded: boolean;
  /** The frame is whole without it, so the input may end here. */
  readonly optional: boolean;
}

/** How far one connection has got in its next frame: all the state that codecs do not keep. */
export class FrameCursor {
  /** The decoder that has found no whole frame in the first `#seen` bytes. */
  #seenBy: Decoder<unknown> | undefined;
  #seen = 0;
  #tail: Tail | undefined;
  #emptyMessages = 0;

  /** Whether the next bytes may belong to the last frame, whoever reads them. */
  get hasTail(): boolean {
    return this.#tail !== undefined;
  }

  /** Whether a frame has been consumed in part, and the rest has to come. */
  get unfinished(): boolean {
    return this.#tail?.optional === false;
  }

  /** The limit of the frame that is awaited. */
  get maxFrameLength(): number | undefined {
    return this.#seenBy?.maxFrameLength;
  }

  /** Whether so many bytes have been searched in vain for a reader with this decoder. */
  needsMoreThan(length: number, decoder: Decoder<unknown> | undefined): boolean {
    return this.#seen === length && this.#seenBy === (this.#tail?.decoder ?? decoder);
  }

  /** Call when bytes have been consumed. */
  rewind(): void {
    this.#seen = 0;
  }

  /** The next frame, or piece of one, for a reader with this decoder. The caller must consume it. */
  next(wanted: Decoder<unknown> | undefined, bytes: Buffer, atFin: boolean): Frame<unknown> | undefined {
    const tail = bytes.length > 0 || this.unfinished ? this.#tail : undefined;
    const decoder = tail?.decoder ?? wanted;
    if (!decoder) return undefined;
    const frame = nextFrame(decoder, bytes, this.#seenBy === decoder ? this.#seen : 0, atFin, !!tail);
    if (!frame) {
      this.#seenBy = decoder;
      this.#seen = bytes.length;
      return undefined;
    }
    if (frame.length > 0) this.#emptyMessages = 0;
    else if (!tail) this.#countEmptyMessage();
    return tail || frame.tail ? this.#follow(frame, tail, wanted) : frame;
  }

  #follow(
    piece: Frame<unknown>,
    tail: Tail | undefined,
    wanted: Decoder<unknown> | undefined,
  ): Frame<unknown> {
    const origin = tail ? tail.origin : wanted;
    const discarded = piece.discarded === true || tail?.discarded === true;
    const optional = piece.message !== undefined || (piece.tail !== undefined && 'optional' in piece.tail);
    this.#tail = piece.tail && { decoder: piece.tail, origin, discarded, optional };
    return { message: origin === wanted ? piece.message : undefined, length: piece.length, discarded };
  }

  #countEmptyMessage(): void {
    if (++this.#emptyMessages <= MOST_EMPTY_MESSAGES) return;
    const mend = 'Take one message from a decoder of 0 bytes, and do not loop over it.';
    throw new StateError(`${MOST_EMPTY_MESSAGES} messages in a row took no bytes. ${mend}`);
  }
}
