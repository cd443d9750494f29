import { toBuffer, type Chunk } from '../base/bytes.js';
import { FrameError, OptionError } from '../base/errors.js';
import { chunk, integer } from '../base/option-checks.js';
import type { Codec, Decoder } from './codec.js';

const checkHeldLength = integer(0, 2 ** 30);
const checkSkippedLength = integer(0);

/**
 * Messages of exactly `length` bytes, from 0 to 1 GiB. Each is held whole, so check a length that the peer gave.
 *
 * @example
 * const body = await firstValueFrom(connection.messages(fixedLength(size)));
 */
export function fixedLength(length: number): Codec<Buffer, Chunk> {
  checkHeldLength(length, 'length');
  return {
    maxFrameLength: length,
    decode: (bytes) => (bytes.length < length ? undefined : { message: bytes.subarray(0, length), length }),
    encode(message) {
      chunk(message, 'message');
      const bytes = toBuffer(message);
      if (bytes.length !== length)
        throw new OptionError('message length', bytes.length, `use ${length} bytes`);
      return bytes;
    },
  };
}

/**
 * Passes over `length` bytes without holding them, and then gives `length` as its message. They do not count in
 * `bytesDiscarded`. A skip that has begun is finished before anything else is read.
 *
 * @example
 * await firstValueFrom(connection.messages(skipBytes(size)));
 */
export function skipBytes(length: number): Decoder<number> {
  checkSkippedLength(length, 'length');
  return passOver(length, length);
}

/** Consumes the `left` bytes of a frame as they come, and then gives the message. */
export function passOver<Message>(left: number, message: Message | undefined): Decoder<Message> {
  return {
    maxFrameLength: left,
    decode: ({ length }) =>
      length < left
        ? { message: undefined, length, tail: passOver(left - length, message) }
        : { message, length: left },
    decodeRest() {
      throw new FrameError('ERR_FRAME_TRUNCATED', `The input ended with ${left} bytes still to skip.`);
    },
  };
}
