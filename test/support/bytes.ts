export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Bytes with a period that is prime, so that a lost, repeated or moved block shows. */
export function pattern(length) {
  return Buffer.alloc(length, Buffer.from(Array.from({ length: 251 }, (_, index) => index)));
}

/** Writes until the peer stops taking bytes for a while, or `most` is reached. Returns how many went. */
export async function floodUntilStalled(client, block, most) {
  let sent = 0;
  while (sent < most) {
    let timer;
    const stalled = new Promise((resolve) => (timer = setTimeout(resolve, 150, false)));
    const written = await Promise.race([client.write(block), stalled]);
    clearTimeout(timer);
    sent += block.length;
    if (!written) break;
  }
  return sent;
}

/** The heap and the buffers that are still reachable. */
export async function liveMemory() {
  for (let round = 0; round < 2; round++) {
    globalThis.gc();
    await new Promise(setImmediate);
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
