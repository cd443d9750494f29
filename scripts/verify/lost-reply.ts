import type { AnyStateMachine } from 'xstate';
import { checkConnection } from './check-connection.ts';
import { formatTrace } from './verdict.ts';

/** The shortest trace in which a machine loses a reply so small that the kernel takes it at once, if there is one. */
export function lostReply(machine: AnyStateMachine): string | undefined {
  const trace = checkConnection(machine, { parts: 1, handshakes: [[]] }).failures.get('delivery');
  return trace && formatTrace(trace);
}
