// The handler of the threads example, with the options of each worker's acceptor.
import type { AcceptorOptions } from 'lastword';
import handler from '../threads/primes.ts';

export function init({ slots }: { slots: number }): AcceptorOptions {
  return { handler, maxConnections: slots, refusal: 'busy\n' };
}
