/** What node:http tells only through members that it does not document. Tests fail if one of them changes. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Duplex } from 'node:stream';

const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';

/** What node:http publishes when a request starts, and when its response finishes. */
export interface RequestMessage {
  readonly server: Server;
  readonly socket: Socket;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
}

interface Queued {
  readonly outputData?: { data: unknown }[];
  readonly _sent100?: boolean;
  _onPendingData?: (change: number) => void;
}

/**
 * A response that waits behind another queues its output, and node:http puts the head at the front of that queue. A
 * `100 Continue` would then be sent as the start of the body. Call this just before the queue is written.
 */
export function putContinueFirst(response: ServerResponse): void {
  const { outputData, _sent100 } = response as Queued;
  if (!_sent100 || !outputData) return;
  const index = outputData.findIndex(({ data }) => data === CONTINUE);
  if (index > 0) outputData.unshift(...outputData.splice(index, 1));
}

/** Tells of each change in the bytes that a response holds while it waits behind another. */
export function followQueuedOutput(response: ServerResponse, changed: (change: number) => void): void {
  const queued = response as Queued;
  const { _onPendingData } = queued;
  queued._onPendingData = (change) => {
    _onPendingData?.call(response, change);
    changed(change);
  };
}

/** Whether a socket has gone over to another protocol. Its parser is taken away, or reads the last request's body. */
export function isUpgraded(socket: Duplex): boolean {
  const { parser } = socket as { parser?: { incoming?: { upgrade?: boolean } | null } | null };
  return parser === null || parser?.incoming?.upgrade === true;
}
