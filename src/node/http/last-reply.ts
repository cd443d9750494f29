/**
 * A drain's `Connection: close` tells the client that no later request on that connection has been run, so it may send
 * those again. node:http would run them all the same, and drop their replies.
 */
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { RequestMessage } from './node-internals.js';
import { keepPauses } from './parsed-at-once.js';

const REQUEST_EVENTS = new Set<unknown>(['request', 'checkContinue', 'checkExpectation']);

/** node:http keeps a dropped request until its socket closes. Behind so many, the socket is read no further. */
const MOST_DROPS = 100;

/** `drops` is how many requests have been dropped behind the reply. */
const lastReplies = new WeakMap<Socket, { readonly response: ServerResponse; drops: number }>();
const dropped = new WeakSet<object>();
const filtered = new WeakSet<EventEmitter>();

/** Makes a response the last on its connection, and says whether that is new and still could be done. */
export function sayClose(socket: Socket, response: ServerResponse): boolean {
  if (response.headersSent || !response.shouldKeepAlive || dropped.has(response.req)) return false;
  response.shouldKeepAlive = false;
  lastReplies.set(socket, { response, drops: 0 });
  return true;
}

/**
 * Call before the server hears of a request. Behind a last reply it gets Node's `dropRequest` in place of `request`, and
 * `discarded` is told the lengths of the request's head and of each piece of its body.
 */
export function dropBehindLastReply(
  { server, socket, request, response }: RequestMessage,
  discarded: (length: number) => void,
): void {
  const last = lastReplies.get(socket);
  if (!last || last.response === response || dropped.has(request)) return;
  if (last.drops === 0) {
    // The application's own `Connection: keep-alive` wins, unless it comes too late for this request.
    if (last.response.shouldKeepAlive) return;
    last.response.once('finish', () => last.response.shouldKeepAlive && socket.destroySoon());
  }
  dropped.add(request);
  filterEvents(server);
  if (++last.drops === MOST_DROPS) stopReading(socket);
  discarded(headLength(request));
  const push = request.push.bind(request);
  request.push = (chunk: Buffer | null) => {
    if (!chunk) return push(null);
    discarded(chunk.length);
    return true;
  };
}

/** node:http's own guard against a flood weighs replies. It also pauses the parser, which under TLS ends in a 400. */
function stopReading(socket: Socket): void {
  // node:http resumes the socket behind every request.
  socket.resume = () => socket;
  keepPauses(socket.pause());
}

/** The parser tells no offsets, so this assumes the usual spacing. */
function headLength({ method, url, rawHeaders }: IncomingMessage): number {
  const firstLine = `${method} ${url} HTTP/1.1\r\n`;
  // Two bytes follow each name and each value, and two end the head.
  return rawHeaders.reduce((sum, text) => sum + text.length + 2, firstLine.length + 2);
}

function filterEvents(server: EventEmitter): void {
  if (filtered.has(server)) return;
  filtered.add(server);
  const emit = server.emit.bind(server);
  server.emit = (event: string, ...args: unknown[]) => {
    const request = args[0] as IncomingMessage;
    return REQUEST_EVENTS.has(event) && dropped.has(request)
      ? emit('dropRequest', request, request.socket)
      : emit(event, ...args);
  };
}
