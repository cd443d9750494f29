import { HIGH_WATER_MARK } from '../../base/bytes.js';

/** One write to a stream. */
export interface Write {
  readonly chunk: string | Buffer;
  readonly encoding: BufferEncoding;
}

const isLarge = ({ chunk }: Write): boolean => typeof chunk !== 'string' && chunk.length > HIGH_WATER_MARK;

/**
 * The bytes of some writes, for a connection's outbox. A writer may reuse its buffer once it is called back, which is
 * when the outbox is down to its high-water mark. So that much of each is copied, and the rest is borrowed.
 */
export function piecesOf(writes: readonly Write[]): Buffer[] {
  if (!writes.some(isLarge)) return [joined(writes)];
  return writes.flatMap((write) => {
    if (!isLarge(write)) return joined([write]);
    const bytes = write.chunk as Buffer;
    return [bytes.subarray(0, -HIGH_WATER_MARK), Buffer.from(bytes.subarray(-HIGH_WATER_MARK))];
  });
}

function joined(writes: readonly Write[]): Buffer {
  let length = 0;
  for (const { chunk, encoding } of writes) {
    length += typeof chunk === 'string' ? Buffer.byteLength(chunk, encoding) : chunk.length;
  }
  const bytes = Buffer.allocUnsafe(length);
  let at = 0;
  for (const { chunk, encoding } of writes) {
    if (chunk.length > 0)
      at += typeof chunk === 'string' ? bytes.write(chunk, at, encoding) : chunk.copy(bytes, at);
  }
  // Bad hex or base64 gives fewer bytes than it promised.
  return at === length ? bytes : bytes.subarray(0, at);
}
