/** Bytes to write. A string is sent as UTF-8. */
export type Chunk = string | Uint8Array;

/** Above this many queued bytes, writers are asked to wait. */
export const HIGH_WATER_MARK = 256 * 1024;

export const NOTHING: Buffer = Buffer.alloc(0);

/** Strings become UTF-8. Bytes are not copied. */
export function toBuffer(chunk: Chunk): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk);
  return Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
}
