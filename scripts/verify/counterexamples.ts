import { acceptorMachine, connectionMachine } from 'lastword/machines';
import * as broken from './broken-machines.ts';
import { checkAcceptor } from './check-acceptor.ts';
import { checkConnection } from './check-connection.ts';
import { checkWork } from './check-work.ts';
import { lostReply } from './lost-reply.ts';
import { formatTrace, type Verdict } from './verdict.ts';

function traceOf<Property extends string>(
  { failures }: Verdict<Property>,
  property: NoInfer<Property>,
): string | undefined {
  const trace = failures.get(property);
  return trace && formatTrace(trace);
}

/** For each broken machine, by its fault: finds the shortest trace that shows the loss, if the check catches it. */
export const counterexamples: Readonly<Record<string, () => string | undefined>> = {
  'closes at once': () => lostReply(broken.closesAtOnce),
  'sends FIN, then closes without reading': () => lostReply(broken.closesAfterFin),
  'drops its input when the peer resets': () =>
    traceOf(checkConnection(broken.dropsInputAtReset, { parts: 0, handshakes: [[]] }), 'input'),
  'abandons a handler without counting its input': () => traceOf(checkWork(broken.forgetsUnread), 'input'),
  'resets handshakes when a drain begins': () =>
    traceOf(checkAcceptor(acceptorMachine, broken.resetsHandshakes, 1), 'tellsAll'),
  'closes its port on the backlog': () =>
    traceOf(checkAcceptor(broken.dropsBacklog, connectionMachine, 1), 'tellsAll'),
  'ends a drain without counting the handlers at work': () =>
    traceOf(checkAcceptor(broken.walksAway, connectionMachine, 1), 'awaitsHandlers'),
};
