import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { takeWhile } from '../../base/rxjs.js';
import type { Acceptor } from '../../core/acceptor/acceptor.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { IDLE_GRACE, lingerBriefly } from '../http/drain.js';
import { REQUEST_START } from '../http/follow-requests.js';
import { HostedSocket } from '../http/hosted-socket.js';
import { dropBehindLastReply, sayClose } from '../http/last-reply.js';
import type { RequestMessage } from '../http/node-internals.js';
import { hasReader } from '../http/parsed-at-once.js';
import { isStreamHandle } from '../socket/stream-handle.js';
import { Loan } from './loan.js';
import { handleUnder, httpSocketsOf, isHttp2, type HttpSocket } from './node-internals.js';

/** Ends a server's connections in their protocol's way, where Node knows one: `Connection: close`, or GOAWAY. */
export class Goodbye {
  readonly #server: Server;
  readonly #sessions = new Map<Http2Session, HandlerChannel | undefined>();
  readonly #draining = new Set<Acceptor>();
  /** The sockets that were idle at the last look, with how much each had read. */
  #idle = new Map<HttpSocket, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(server: Server) {
    this.#server = server;
  }

  followSessions(): void {
    if (isHttp2(this.#server)) this.#server.on('session', this.#onSession);
  }

  /** Not before these have closed: a connection that is still in its handshake has its session yet to come. */
  unfollowSessions([first, ...rest]: readonly Acceptor[]): void {
    if (!first) this.#server.off('session', this.#onSession);
    first?.state$
      .pipe(takeWhile((state) => state !== 'closed'))
      .subscribe({ complete: () => this.unfollowSessions(rest) });
  }

  /** Until `stop`, it also keeps the process alive, so that a drain always reaches its deadline. */
  start(acceptor: Acceptor): void {
    if (this.#draining.has(acceptor)) return;
    this.#draining.add(acceptor);
    if (!this.#timer) subscribe(REQUEST_START, this.#onRequest);
    // An idle socket gets its whole grace, also where another drain has just begun.
    clearInterval(this.#timer);
    this.#idle.clear();
    this.#timer = setInterval(() => this.#look(), IDLE_GRACE);
    this.#look();
  }

  stop(acceptor: Acceptor): void {
    if (!this.#draining.delete(acceptor) || this.#draining.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#idle.clear();
    unsubscribe(REQUEST_START, this.#onRequest);
  }

  readonly #onSession = (session: Http2Session): void => {
    if (session.destroyed) return;
    this.#sessions.set(session, channelUnder(session.socket));
    session.once('close', () => this.#sessions.delete(session));
  };

  readonly #onRequest = (message: unknown): void => {
    const { server, socket, response } = message as RequestMessage;
    if (server !== this.#server || !this.#concerns(channelUnder(socket))) return;
    dropBehindLastReply(message as RequestMessage, (length) => countDiscarded(socket, length));
    closeBehind(socket, response);
  };

  /** Another acceptor's connections are not being drained. Those from before `adopt` go with the port. */
  #concerns(channel: HandlerChannel | undefined): boolean {
    if (!channel) return !this.#server.listening;
    return [...this.#draining].some(({ connections }) => connections.has(channel.connection));
  }

  #look(): void {
    for (const [session, channel] of this.#sessions) if (this.#concerns(channel)) session.close();
    const between = new Set(httpSocketsOf(this.#server, 'idle'));
    const idle = new Map<HttpSocket, number>();
    for (const socket of httpSocketsOf(this.#server, 'all')) {
      if (!this.#concerns(channelUnder(socket))) continue;
      const response = socket._httpMessage;
      if (response) {
        // Not while pipelined requests wait behind it.
        if ((socket.parser?.incoming ?? response.req) === response.req) closeBehind(socket, response);
      } else if ((between.has(socket) || socket.bytesRead === 0) && socket.writableLength === 0) {
        if (this.#idle.get(socket) === socket.bytesRead) closeIdle(socket);
        else idle.set(socket, socket.bytesRead);
      }
    }
    this.#idle = idle;
  }
}

/** The connection of a socket, lent or driven, or of the socket under its TLS. */
function channelUnder(socket: Socket): HandlerChannel | undefined {
  const handle = handleUnder(socket);
  return isStreamHandle(handle) ? handle.channel : Loan.under(socket)?.channel;
}

function countDiscarded(socket: Socket, length: number): void {
  const handle = handleUnder(socket);
  if (isStreamHandle(handle)) handle.host?.countDiscarded(length);
  else Loan.under(socket)?.channel.account(0, length);
}

function closeBehind(socket: Socket, response: ServerResponse): void {
  if (!sayClose(socket, response) || socket instanceof HostedSocket) return;
  // An upload that is answered early would have gone on under keep-alive, so the goodbye must not cut it.
  const { req: request } = response;
  const destroySoon = socket.destroySoon.bind(socket);
  socket.destroySoon = () => {
    if (request.complete || !hasReader(request)) destroySoon();
    else request.once('close', destroySoon);
  };
}

function closeIdle(socket: HttpSocket): void {
  const channel = channelUnder(socket);
  const { bytesWritten } = socket;
  socket.destroy();
  if (channel) lingerBriefly(channel, bytesWritten);
}
