/**
 * A drain's `Connection: close` tells the client that no later request on that connection has been run, so it may send
 * those again. node:http would run them all the same, and drop their replies.
 */
import type { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { RequestMessage } from './node-internals.js';

const REQUEST_EVENTS = new Set<unknown>(['request', 'checkContinue', 'checkExpectation']);

/** `settled` once a request has been dropped behind the reply. */
const lastReplies = new WeakMap<Socket, { readonly response: ServerResponse; settled: boolean }>();
const dropped = new WeakSet<object>();
const filtered = new WeakSet<EventEmitter>();

/** Makes a response the last on its connection, and says whether that is new and still could be done. */
export function sayClose(socket: Socket, response: ServerResponse): boolean {
  if (response.headersSent || !response.shouldKeepAlive || dropped.has(response.req)) return false;
  response.shouldKeepAlive = false;
  lastReplies.set(socket, { response, settled: false });
  return true;
}

/** Call before the server hears of a request. Behind a last reply it gets Node's `dropRequest` in place of `request`. */
export function dropBehindLastReply({ server, socket, request, response }: RequestMessage): void {
  const last = lastReplies.get(socket);
  if (!last || last.response === response) return;
  if (!last.settled) {
    // The application's own `Connection: keep-alive` wins, unless it comes too late for this request.
    if (last.response.shouldKeepAlive) return;
    last.settled = true;
    last.response.once('finish', () => last.response.shouldKeepAlive && socket.destroySoon());
  }
  dropped.add(request);
  filterEvents(server);
}

function filterEvents(server: EventEmitter): void {
  if (filtered.has(server)) return;
  filtered.add(server);
  const emit = server.emit.bind(server);
  server.emit = (event: string, ...args: unknown[]) => {
    const request = args[0] as RequestMessage['request'];
    return REQUEST_EVENTS.has(event) && dropped.has(request)
      ? emit('dropRequest', request, request.socket)
      : emit(event, ...args);
  };
}
