import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { HostedSocket } from './hosted-socket.js';

/** Unlike the `request` event, it comes before the application, and for `Expect` too. */
export const REQUEST_START = 'http.server.request.start';
const RESPONSE_FINISH = 'http.server.response.finish';

/** What node:http publishes on both channels. */
export interface RequestMessage {
  readonly server: unknown;
  readonly socket: unknown;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
}

let followers = 0;

function onRequest(message: unknown): void {
  const { socket, request, response } = message as RequestMessage;
  if (socket instanceof HostedSocket) socket.onRequest(request, response);
}

function onFinish(message: unknown): void {
  const { socket, request } = message as RequestMessage;
  if (socket instanceof HostedSocket) socket.onFinish(request);
}

/** Tells hosted sockets of their requests and responses, until each call has had its `unfollowRequests`. */
export function followRequests(): void {
  if (followers++ > 0) return;
  subscribe(REQUEST_START, onRequest);
  subscribe(RESPONSE_FINISH, onFinish);
}

export function unfollowRequests(): void {
  if (--followers > 0) return;
  unsubscribe(REQUEST_START, onRequest);
  unsubscribe(RESPONSE_FINISH, onFinish);
}
