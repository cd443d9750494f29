/** Bytes in order, kept as the chunks in which they came. */
export class ByteQueue {
  length = 0;
  #chunks: Buffer[] = [];

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#chunks.push(chunk);
    this.length += chunk.length;
  }

  /** Removes up to `most` bytes, and returns a copy of them. */
  take(most: number): Buffer {
    const length = Math.min(most, this.length);
    const taken = Buffer.allocUnsafe(length);
    let filled = 0;
    let whole = 0;
    for (const chunk of this.#chunks) {
      if (filled + chunk.length > length) {
        taken.set(chunk.subarray(0, length - filled), filled);
        this.#chunks[whole] = chunk.subarray(length - filled);
        break;
      }
      taken.set(chunk, filled);
      filled += chunk.length;
      whole++;
    }
    this.#chunks.splice(0, whole);
    this.length -= length;
    return taken;
  }

  clear(): void {
    this.#chunks = [];
    this.length = 0;
  }
}
