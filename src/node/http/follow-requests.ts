import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { handleUnder } from '../adopt/node-internals.js';
import { isStreamHandle } from '../socket/stream-handle.js';
import { HostedSocket } from './hosted-socket.js';
import type { RequestMessage } from './node-internals.js';
import { keepBodyForReader, keepPauses } from './parsed-at-once.js';

/** Unlike the `request` event, it comes before the application, and for `Expect` too. */
export const REQUEST_START = 'http.server.request.start';
const RESPONSE_FINISH = 'http.server.response.finish';

let followers = 0;
const followed = new WeakSet<Socket>();

function isParsedAtOnce(socket: Socket): boolean {
  return socket instanceof HostedSocket || followed.has(socket) || isStreamHandle(handleUnder(socket));
}

function onRequest(message: unknown): void {
  const { socket } = message as RequestMessage;
  if (socket instanceof HostedSocket) socket.onRequest(message as RequestMessage);
  else if (isParsedAtOnce(socket)) keepPauses(socket);
}

function onFinish(message: unknown): void {
  const { socket, request } = message as RequestMessage;
  if (isParsedAtOnce(socket)) keepBodyForReader(request);
  if (socket instanceof HostedSocket) socket.onFinish(request);
}

/** Follows the requests and responses on the sockets that we drive, until each call has had its `unfollowRequests`. */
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

/** For a socket that is given input from JavaScript, and that node:http may come to serve. */
export function followRequestsOn(socket: Socket): void {
  followed.add(socket);
  followRequests();
  socket.once('close', unfollowRequests);
}
