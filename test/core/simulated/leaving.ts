import { KIB } from './stage.ts';

const reset = Object.assign(new Error('reset'), { code: 'ECONNRESET' });
export const LINE = `${'x'.repeat(KIB - 1)}\n`;

/** The peer's transport fails, and hands over these chunks. */
export function leave(peer, chunks, fin = true) {
  peer.transport.events.onError(reset, { chunks: chunks.map((chunk) => Buffer.from(chunk)), fin });
}

/** So many chunks of 64 lines, each line of 1 KiB. */
export const chunksOfLines = (count) => Array.from({ length: count }, () => LINE.repeat(64));
