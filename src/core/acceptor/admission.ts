/** What happens to a client before it has a slot: the PROXY header, `admit`, and the refusal. */
import type { RefusalReason } from '../../../machines/connection.js';
import { events } from '../connection/machine-events.js';
import type { Reader } from '../connection/inbox.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { intern } from '../engine/transition-cache.js';
import { boolean, lastWords } from '../../base/option-checks.js';
import type { ListenSettings, Peer } from './listen-options.js';
import { extendedHeader, type ExtendedHeader } from '../../transport/proxy-protocol/extensions.js';

function peerOf({ remote, tls, proxy }: ConnectionRunner): Peer {
  return (tls ?? proxy) ? { ...remote, ...(tls && { tls }), ...(proxy && { proxy }) } : remote;
}

export function refuse(runner: ConnectionRunner, reason: RefusalReason): void {
  runner.send(intern({ type: 'refuse', reason }));
}

export function readProxyHeader(runner: ConnectionRunner): void {
  const reader: Reader<ExtendedHeader> = {
    decoder: extendedHeader,
    ready: true,
    next({ ends, proxy }) {
      runner.inbox.detach(reader);
      runner.inbox.forgetConsumed();
      if (ends) ({ remote: runner.remote, local: runner.local } = ends);
      if (proxy) runner.proxy = proxy;
      runner.send(events.stepDone);
    },
    complete: () => undefined,
    error(error) {
      if (runner.context.cause !== null) return;
      runner.keepError(error);
      runner.send(events.stepFailed);
    },
  };
  runner.inbox.attach(reader);
}

/** A guard that fails keeps the client out. */
export async function askAdmit(runner: ConnectionRunner, admit: ListenSettings['admit']): Promise<void> {
  try {
    const admitted = admit ? await admit(peerOf(runner)) : true;
    boolean(admitted, 'answer of admit');
    if (admitted) runner.send(events.stepDone);
    else refuse(runner, 'denied');
  } catch (error) {
    runner.fail(error, 'accept');
    refuse(runner, 'denied');
  }
}

export function sendRefusal(
  runner: ConnectionRunner,
  refusal: ListenSettings['refusal'],
  reason: RefusalReason,
): void {
  if (runner.context.cause !== null) return;
  try {
    const words = lastWords(
      typeof refusal === 'function' ? refusal(peerOf(runner), reason) : refusal,
      'refusal',
    );
    if (words !== undefined) runner.outbox.write(words, true);
  } catch (error) {
    runner.keepError(error);
    runner.owner.report(error, 'accept', runner);
  }
  runner.send(events.closeRefused);
}
