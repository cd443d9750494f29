import { nodeNetwork } from '../node-network.js';
import type { Network } from '../transport.js';
import { directNetwork } from './direct-network.js';
import { openHandles } from './handles.js';

let network: Network | undefined;

/**
 * A value for the `network` option that works on libuv's handles, below `net.Socket`, and so costs less for each
 * connection. Where Node's internals differ or are forbidden it is the default network, and the first call warns with
 * the code `LASTWORD_DIRECT_UNAVAILABLE`.
 *
 * @example
 * await listen({ port: 7000, handler, network: direct() });
 */
export function direct(): Network {
  return (network ??= choose());
}

function choose(): Network {
  try {
    openHandles();
    return directNetwork;
  } catch (error) {
    const reason = error instanceof Error ? error.message : String(error);
    process.emitWarning(`direct() falls back to node:net: ${reason}.`, {
      code: 'LASTWORD_DIRECT_UNAVAILABLE',
    });
    return nodeNetwork;
  }
}
