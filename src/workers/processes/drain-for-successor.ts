import type { Acceptor, DrainResult } from '../../core/acceptor/acceptor.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { waitWhile } from '../pool/wait-for-handlers.js';

/** In milliseconds. A drain may have no timeout, and a silent client must not hold it for ever. */
const LONGEST_SILENCE = 30_000;

/**
 * Drains an acceptor whose service goes on elsewhere, so that no client should be turned away. Those in a handshake
 * or in the queue get half the time to reach a handler. Those who have sent nothing get half of the rest to begin.
 */
export async function drainForSuccessor(acceptor: Acceptor, timeout: number): Promise<DrainResult> {
  const cutAt = performance.now() + timeout;
  const arriving = (): boolean =>
    [...acceptor.connections].some(({ state }) => state.startsWith('accepting'));
  if (arriving()) await waitWhile(arriving, timeout / 2);
  const left = Math.max(cutAt - performance.now(), 0);
  for (const connection of acceptor.connections)
    channelOf(connection).awaitFirstRequest(Math.min(left / 2, LONGEST_SILENCE));
  return acceptor.close({ timeout: left });
}
