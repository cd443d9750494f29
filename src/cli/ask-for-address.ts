import { fork } from 'node:child_process';
import { once } from 'node:events';
import { LastwordError } from '../base/errors.js';
import { unpackError, type PackedError } from '../workers/pool/packed-error.js';
import type { ListenerOptions } from '../workers/processes/port-options.js';
import { keepOutputUnblocked } from './log/unblocked-output.js';
import type { ServiceEntry } from './services-file.js';

export type AddressAnswer = { readonly address: ListenerOptions } | { readonly error: PackedError };

/** Milliseconds for an `init` and a `fini`, with some to spare. Their own limits do not hold if they block. */
const LONGEST_LIFE = 65_000;

/** Runs `init` and `fini` in a process of their own to learn the address, so that this one runs none of that code. */
export async function askForAddress(entry: ServiceEntry, signal: AbortSignal): Promise<ListenerOptions> {
  const child = fork(new URL('./tell-address.js', import.meta.url), {
    serialization: 'advanced',
    timeout: LONGEST_LIFE,
    killSignal: 'SIGKILL',
    signal,
  });
  keepOutputUnblocked(child);
  let answer: AddressAnswer | undefined;
  // The channel is the module's too.
  child.on(
    'message',
    (message) => (answer = (message as { lastword?: AddressAnswer } | null)?.lastword ?? answer),
  );
  child.send(entry, () => undefined);
  const [code, killedBy] = (await once(child, 'close')) as [number, string | null];
  if (!answer) {
    const message = `A process of ${entry.module} ended with ${killedBy ?? `code ${code}`} as it started.`;
    throw new LastwordError('ERR_WORKER_DIED', message);
  }
  if ('error' in answer) throw unpackError(answer.error);
  return answer.address;
}
