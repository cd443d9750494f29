import type { Chunk } from '../base/bytes.js';
import { FrameError, OptionError } from '../base/errors.js';
import { hasMethod, isObject, rule } from '../base/option-checks.js';

/** One decoded frame. */
export interface Frame<Message> {
  /** `undefined` skips the frame, as for a blank line or a keep-alive. */
  readonly message: Message | undefined;
  /** How many bytes it took, at least 1. */
  readonly length: number;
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

function isFrameOf(frame: unknown, bytes: Buffer): boolean {
  if (!isObject(frame) || !('message' in frame)) return false;
  const length = frame.length as number;
  return Number.isInteger(length) && length >= 1 && length <= bytes.length;
}

/** Asks a decoder for the next frame, and holds it to its contract. `atFin` says that no more bytes will come. */
export function nextFrame<Message>(
  decoder: Decoder<Message>,
  bytes: Buffer,
  seen: number,
  atFin: boolean,
): Frame<Message> | undefined {
  const frame = decoder.decode(bytes, seen);
  if (frame && !isFrameOf(frame, bytes)) {
    const mend = `return { message, length } with a length from 1 to ${bytes.length}, or undefined to wait for more`;
    throw new OptionError('result of decode', frame, mend);
  }
  if ((frame ?? bytes).length > decoder.maxFrameLength) {
    throw tooLarge('A frame', 'maxFrameLength', decoder.maxFrameLength);
  }
  if (frame || !atFin) return frame;
  if (decoder.decodeRest) return { message: decoder.decodeRest(bytes), length: bytes.length };
  throw new FrameError('ERR_FRAME_TRUNCATED', `The input ended ${bytes.length} bytes into a frame.`);
}
