import type { Chunk } from '../base/bytes.js';
import { FrameError, OptionError } from '../base/errors.js';
import { hasMethod, isObject, rule } from '../base/option-checks.js';

/** One decoded frame. */
export interface Frame<Message> {
  /** `undefined` skips the frame, as for a blank line or a keep-alive. */
  readonly message: Message | undefined;
  /** How many bytes it took: at least 1, except from a `tail` or a decoder whose `maxFrameLength` is 0. */
  readonly length: number;
  /** The frame is given up, and counts in `bytesDiscarded` together with its `tail`. It has no message. */
  readonly discarded?: boolean | undefined;
  /**
   * The frame goes on behind `length`, and this decodes the rest of it before anything else is read. It lets a frame of
   * any size pass without being held, and keeps a connection's state out of the codec.
   */
  readonly tail?: Decoder<Message> | undefined;
}

/** Finds messages in bytes. It keeps no state, so one can serve every connection. */
export interface Decoder<Message> {
  /** The most bytes that may be held for one frame, framing included. More is an `ERR_FRAME_TOO_LARGE`. */
  readonly maxFrameLength: number;
  /**
   * Returns the frame at the start of `bytes`, or `undefined` if it is not whole yet. Throws a `FrameError` for bad
   * input. The last call saw the first `seen` bytes of this frame: start a search there, and time stays linear.
   */
  decode(bytes: Buffer, seen: number): Frame<Message> | undefined;
  /** Makes a message of what is left at the peer's FIN. Without it, a cut frame is an `ERR_FRAME_TRUNCATED`. */
  decodeRest?(bytes: Buffer): Message | undefined;
}

/** Decodes messages of type `In`, and encodes messages of type `Out`. */
export interface Codec<In, Out = In> extends Decoder<In> {
  encode(message: Out): Chunk;
}

const isDecoder = (value: unknown): boolean =>
  isObject(value) && hasMethod(value, 'decode') && Number.isSafeInteger(value.maxFrameLength);

export const checkDecoder = rule(
  isDecoder,
  'use a codec such as lines(): an object with decode and maxFrameLength',
);
export const checkCodec = rule(
  (value) => isDecoder(value) && hasMethod(value, 'encode'),
  'use a codec such as lines(): an object with decode, encode and maxFrameLength',
);

export function tooLarge(what: string, option: string, limit: number): FrameError {
  return new FrameError('ERR_FRAME_TOO_LARGE', `${what} is longer than ${option}, ${limit} bytes.`);
}

function isFrameOf(frame: unknown, bytes: Buffer, mayBeEmpty: boolean): boolean {
  if (!isObject(frame) || !('message' in frame)) return false;
  if (frame.tail !== undefined) checkDecoder(frame.tail, 'tail of a frame');
  const length = frame.length as number;
  const least = mayBeEmpty && !frame.tail ? 0 : 1;
  return Number.isInteger(length) && length >= least && length <= bytes.length;
}

/** Asks a decoder for the next frame, and holds it to its contract. `atFin` says that no more bytes will come. */
export function nextFrame<Message>(
  decoder: Decoder<Message>,
  bytes: Buffer,
  seen: number,
  atFin: boolean,
  isTail = false,
): Frame<Message> | undefined {
  const frame = isTail && bytes.length === 0 ? undefined : decoder.decode(bytes, seen);
  if (frame && !isFrameOf(frame, bytes, isTail || decoder.maxFrameLength === 0)) {
    const mend = `return { message, length } with a length from 1 to ${bytes.length}, or undefined to wait for more`;
    throw new OptionError('result of decode', frame, mend);
  }
  if ((frame ?? bytes).length > decoder.maxFrameLength && !frame?.discarded) {
    throw tooLarge('A frame', 'maxFrameLength', decoder.maxFrameLength);
  }
  if (frame || !atFin) return frame;
  if (decoder.decodeRest) return { message: decoder.decodeRest(bytes), length: bytes.length };
  const where = isTail ? 'in the middle of' : `${bytes.length} bytes into`;
  throw new FrameError('ERR_FRAME_TRUNCATED', `The input ended ${where} a frame.`);
}
