/** What adopting a server needs from Node and no documented API gives. Tests fail if one of them changes. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Socket, type AddressInfo, type Server, type SocketConstructorOpts } from 'node:net';
import type { Server as TlsServer, TLSSocket } from 'node:tls';

/** libuv's handle of an accepted socket. That of a Unix socket has no names and no reset. */
export interface ClientHandle {
  readonly fd: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  /** Bytes that the kernel has not taken. */
  readonly writeQueueSize: number;
  reading: boolean;
  readStop(): number;
  close: (closed?: () => void) => void;
  reset?: (closed?: () => void) => number;
  getpeername?: (into: Partial<AddressInfo>) => number;
  getsockname?: (into: Partial<AddressInfo>) => number;
}

/** The handle of a listening socket, or what stands in for it in a worker of node:cluster. */
export interface ListenHandle {
  onconnection: (status: number, client?: ClientHandle) => void;
  close: (...args: unknown[]) => void;
}

/** A server, with what node:net keeps on it. */
export interface NodeServer extends Server {
  _handle: ListenHandle | null;
  _connections: number;
  /** A `listen` that waits for a lookup, or for node:cluster, is dropped if this has changed. */
  _listeningId: number;
  /** Binds and listens, in one synchronous step. Every form of `listen` ends here. */
  _listen2: (...args: unknown[]) => void;
  readonly allowHalfOpen: boolean;
  readonly pauseOnConnect: boolean;
  readonly noDelay: boolean;
  readonly keepAlive: boolean;
  /** In seconds. */
  readonly keepAliveInitialDelay: number;
  readonly highWaterMark: number;
  readonly blockList?: { check(address: string, family: string): boolean };
  closeIdleConnections?: () => void;
}

/** A socket that node:http serves. */
export interface HttpSocket extends Socket {
  readonly parser?: {
    readonly incoming: IncomingMessage | null;
    _consumed: boolean;
    unconsume(): void;
  } | null;
  readonly _httpMessage?: ServerResponse | null;
}

function symbolOn(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((symbol) => symbol.description === description);
}

let owner: symbol | undefined;

/** The socket that was last made on a handle. */
export function socketOn(handle: ClientHandle): HttpSocket | undefined {
  owner ??= symbolOn(handle, 'owner_symbol');
  return owner && (handle as unknown as Record<symbol, HttpSocket | undefined>)[owner];
}

/** The handle of a socket, or of the socket under its TLS. */
export function handleUnder(socket: unknown): object | undefined {
  const { _parent, _handle } = Object(socket) as { _parent?: object | null; _handle?: object | null };
  return _parent ? handleUnder(_parent) : (_handle ?? undefined);
}

/** An unread socket on a handle that may have had others. */
export function newSocketOn(handle: ClientHandle, more?: object): Socket {
  // node:tls leaves an accessor here, which throws once its socket has closed.
  Object.defineProperty(handle, 'reading', { value: false, writable: true });
  return new Socket({ handle, allowHalfOpen: true, pauseOnCreate: true, ...more } as SocketConstructorOpts);
}

/** Calls back when a handle that is closed now would: behind this turn's immediates. It takes no descriptor. */
export function whenHandlesClose(like: ClientHandle, task: () => void): void {
  new (like.constructor as new (type: number) => ClientHandle)(0).close(task);
}

/** Lets a socket be destroyed without its handle. */
export function forgetHandle(socket: Socket): void {
  (socket as Socket & { _handle: unknown })._handle = null;
}

/** The sockets on which a server speaks HTTP/1: all, or those that are between two requests. */
export function httpSocketsOf(server: Server, which: 'all' | 'idle'): HttpSocket[] {
  type List = Record<typeof which, () => { socket: HttpSocket | null }[]>;
  const key = symbolOn(server, 'http.server.connections');
  const list = key && (server as unknown as Record<symbol, List | undefined>)[key];
  return list?.[which]().flatMap(({ socket }) => socket ?? []) ?? [];
}

export function isHttp2(server: Server): boolean {
  return 'updateSettings' in server;
}

export function isTls(server: Server): server is TlsServer {
  return 'setSecureContext' in server;
}

let acceptTls: ((this: TlsServer, socket: Socket) => void) | undefined;

/** Runs a handshake with a server's own keys and rules, of which the server's listeners hear nothing. */
export function shakeHandsAs(
  server: TlsServer,
  socket: Socket,
  done: (error: Error | undefined, secure: TLSSocket) => void,
): void {
  acceptTls ??= process.getBuiltinModule('node:tls').createServer().listeners('connection')[0] as never;
  const standIn = Object.assign(Object.create(server) as TlsServer, {
    listenerCount: () => 0,
    emit(event: string, ...args: [TLSSocket] | [Error, TLSSocket]) {
      if (event === 'secureConnection') done(undefined, args[0] as TLSSocket);
      else if (event === 'tlsClientError') done(...(args as [Error, TLSSocket]));
    },
  });
  // A client that is offered no protocol speaks HTTP/1.1, in which a refusal can be written down.
  if (isHttp2(server)) Object.assign(standIn, { ALPNProtocols: undefined, ALPNCallback: undefined });
  Reflect.apply(acceptTls, standIn, [socket]);
}
