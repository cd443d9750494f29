import type { ServerResponse } from 'node:http';

const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';

interface Queued {
  readonly outputData?: { data: unknown }[];
  readonly _sent100?: boolean;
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
