// The module that threads and processes serve.
import type { AcceptorOptions, Strategy } from 'lastword';
import { asyncHandler } from './handlers/async.ts';
import { acceptorOptions, networkOf } from './server-options.ts';
import { joinServer } from './worker-link.ts';

let leave: (() => Promise<void>) | undefined;

export default {
  async start() {
    leave = await joinServer();
  },
  make: () => asyncHandler,
  stop: () => leave?.(),
} satisfies Strategy;

export function init({ transport }: { transport: string }): Omit<AcceptorOptions, 'handler'> {
  return { ...acceptorOptions(1), network: networkOf(transport) };
}
