/** What happens to a client before it has a slot: the PROXY header, `admit`, and the refusal. */
import type { RefusalReason } from '../../machines/connection.js';
import { events } from '../connection/events.js';
import type { Reader } from '../connection/inbox.js';
import type { Link } from '../connection/link.js';
import { intern } from '../engine/chart.js';
import { boolean, lastWords } from '../options/checks.js';
import type { ListenSettings, Peer } from '../options/listen-options.js';
import { proxyHeader, type ProxyHeader } from '../proxy/header.js';

function peerOf({ remote, tls }: Link): Peer {
  return tls ? { ...remote, tls } : remote;
}

export function refuse(link: Link, reason: RefusalReason): void {
  link.send(intern({ type: 'refuse', reason }));
}

export function readProxyHeader(link: Link): void {
  const reader: Reader<ProxyHeader> = {
    decoder: proxyHeader,
    ready: true,
    next(header) {
      link.inbox.detach(reader);
      link.inbox.forgetConsumed();
      if (header) ({ remote: link.remote, local: link.local } = header);
      link.send(events.stepDone);
    },
    complete: () => undefined,
    error(error) {
      if (link.context.cause !== null) return;
      link.note(error);
      link.send(events.stepFailed);
    },
  };
  link.inbox.attach(reader);
}

/** A guard that fails keeps the client out. */
export async function askAdmit(link: Link, admit: ListenSettings['admit']): Promise<void> {
  try {
    const admitted = admit ? await admit(peerOf(link)) : true;
    boolean(admitted, 'answer of admit');
    if (admitted) link.send(events.stepDone);
    else refuse(link, 'denied');
  } catch (error) {
    link.fail(error, 'accept');
    refuse(link, 'denied');
  }
}

export function sendRefusal(link: Link, refusal: ListenSettings['refusal'], reason: RefusalReason): void {
  if (link.context.cause !== null) return;
  try {
    const words = lastWords(
      typeof refusal === 'function' ? refusal(peerOf(link), reason) : refusal,
      'refusal',
    );
    if (words !== undefined) link.outbox.write(words, true);
  } catch (error) {
    link.note(error);
    link.owner.report(error, 'accept', link);
  }
  link.send(events.closeRefused);
}
