import type { ConnectionContext, connectionDelays, FarewellCause } from '../../../machines/connection.js';
import type { Clock } from '../../base/clock.js';
import type { Outbox } from './outbox.js';

/** The timeouts at which a farewell is said, by the name of their delay. */
export const FAREWELL_CAUSES: Readonly<Record<string, FarewellCause>> = {
  idle: 'idle-timeout',
  read: 'read-timeout',
  frame: 'frame-timeout',
};

/** The traffic of a connection, as far as it moves deadlines. */
export interface Traffic {
  readonly clock: Clock;
  readonly context: ConnectionContext;
  readonly outbox: Outbox;
  readonly reading: boolean;
  /** When input last came, or was taken. */
  readonly heardAt: number;
  /** When input last came, or a reader last looked for some. */
  readonly activeAt: number;
  /** When the message that is half read began. */
  readonly frameAt: number | undefined;
}

/** The moment from which a delay of the connection machine counts, or `Infinity` while it rests. */
export function countsFrom(name: keyof typeof connectionDelays, traffic: Traffic): number {
  const { context, outbox, heardAt, activeAt } = traffic;
  if (context.paused) return Infinity;
  const { waiting, queued } = outbox;
  // What is queued and not waiting leaves within this turn of the loop.
  const progressAt = queued > 0 && !waiting ? traffic.clock.now() : outbox.progressAt;
  switch (name) {
    // While output waits for the kernel, `write` alone judges the peer.
    case 'write':
      return waiting ? progressAt : Infinity;
    case 'idle':
      return waiting ? Infinity : Math.max(progressAt, activeAt);
    case 'read':
      return traffic.reading && !context.peerFin ? heardAt : Infinity;
    case 'frame':
      return traffic.frameAt ?? Infinity;
    // A handler that works through the input is not stuck, though it writes nothing.
    case 'halfClosed':
      return waiting ? Infinity : Math.max(progressAt, heardAt);
    case 'lingerIdle':
      return activeAt;
    default:
      return -Infinity;
  }
}
