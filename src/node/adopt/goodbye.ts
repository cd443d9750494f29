import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server } from 'node:net';
import { IDLE_GRACE, lingerBriefly } from '../http/drain.js';
import { REQUEST_START, type RequestMessage } from '../http/follow-requests.js';
import { HostedSocket } from '../http/hosted-socket.js';
import { hasReader } from '../http/parsed-at-once.js';
import { Loan } from './loan.js';
import { httpSocketsOf, isHttp2, type HttpSocket } from './node-internals.js';

/** Ends a server's connections in their protocol's way, where Node knows one: `Connection: close`, or GOAWAY. */
export class Goodbye {
  readonly #server: Server;
  readonly #sessions = new Set<Http2Session>();
  /** The sockets that were idle at the last look, with how much each had read. */
  #idle = new Map<HttpSocket, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(server: Server) {
    this.#server = server;
  }

  followSessions(): void {
    if (isHttp2(this.#server)) this.#server.on('session', this.#onSession);
  }

  /** Until `stop`, it also keeps the process alive, so that a drain always reaches its deadline. */
  start(): void {
    if (this.#timer) return;
    this.#timer = setInterval(() => this.#look(), IDLE_GRACE);
    subscribe(REQUEST_START, this.#onRequest);
    this.#look();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#idle.clear();
    unsubscribe(REQUEST_START, this.#onRequest);
  }

  readonly #onSession = (session: Http2Session): void => {
    this.#sessions.add(session);
    session.once('close', () => this.#sessions.delete(session));
  };

  readonly #onRequest = (message: unknown): void => {
    const { server, socket, response } = message as RequestMessage;
    if (server === this.#server) sayClose(socket as HttpSocket, response);
  };

  #look(): void {
    for (const session of this.#sessions) session.close();
    const between = new Set(httpSocketsOf(this.#server, 'idle'));
    const idle = new Map<HttpSocket, number>();
    for (const socket of httpSocketsOf(this.#server, 'all')) {
      const response = socket._httpMessage;
      if (response) {
        // Not while pipelined requests wait behind it.
        if ((socket.parser?.incoming ?? response.req) === response.req) sayClose(socket, response);
      } else if ((between.has(socket) || socket.bytesRead === 0) && socket.writableLength === 0) {
        if (this.#idle.get(socket) === socket.bytesRead) closeIdle(socket);
        else idle.set(socket, socket.bytesRead);
      }
    }
    this.#idle = idle;
  }
}

function sayClose(socket: HttpSocket, response: ServerResponse): void {
  if (response.headersSent || !response.shouldKeepAlive) return;
  response.shouldKeepAlive = false;
  if (socket instanceof HostedSocket) return;
  // An upload that is answered early would have gone on under keep-alive, so the goodbye must not cut it.
  const { req: request } = response;
  const destroySoon = socket.destroySoon.bind(socket);
  socket.destroySoon = () => {
    if (request.complete || !hasReader(request)) destroySoon();
    else request.once('close', destroySoon);
  };
}

function closeIdle(socket: HttpSocket): void {
  const channel = Loan.under(socket)?.channel;
  const { bytesWritten } = socket;
  socket.destroy();
  if (channel) lingerBriefly(channel, bytesWritten);
}
