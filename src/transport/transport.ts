import type { Socket } from 'node:net';
import type { ConnectionOptions, PeerCertificate, TLSSocket, TlsOptions } from 'node:tls';

/** One end of a connection. A Unix socket has its path, or `''`, as the address, and port 0. */
export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

/** What a TLS handshake settled. */
export interface TlsInfo {
  /** Such as `TLSv1.3`. */
  readonly protocol: string;
  /** The protocol chosen by ALPN. */
  readonly alpn: string | undefined;
  /** The name that the client asked for by SNI. */
  readonly servername: string | undefined;
  /** Whether the peer showed a certificate that a trusted authority signed. */
  readonly authorized: boolean;
  readonly peerCertificate: PeerCertificate | undefined;
}

/** Which side of a TLS handshake to take, with node:tls options. */
export type TlsRole =
  | { readonly side: 'server'; readonly options: TlsOptions }
  | { readonly side: 'client'; readonly options: ConnectionOptions };

/** What the peer had sent, and the transport had not passed on, when it failed. */
export interface LastInput {
  readonly chunks: readonly Buffer[];
  /** The peer's FIN came behind them, and before the failure. */
  readonly fin: boolean;
}

/** What a transport tells its connection. None is called from inside a `Transport` method, or after its release. */
export interface TransportEvents {
  /** An outgoing transport has reached the other side. */
  onConnect(): void;
  onData(chunk: Buffer): void;
  /** The peer's FIN, after all its data. Never a reset. */
  onFin(): void;
  /** The kernel has taken a `write` that returned `false`. */
  onWritten(): void;
  /** The kernel has our FIN. */
  onFinSent(): void;
  onSecure(info: TlsInfo): void;
  /** The peer reset, or the transport failed. */
  onError(error: Error, last?: LastInput): void;
}

/** What only a real socket has. `toSocket` passes these on where a transport has them. */
export interface SocketControls {
  /** The socket that holds the TLS session, to ask about it. Do not read, write or close it. */
  readonly tlsSocket?: TLSSocket | undefined;
  setNoDelay?(noDelay: boolean): void;
  /**
   * `initialDelay` is in milliseconds. 0 leaves it as it is. The probes' `interval`, in milliseconds, and their `count`
   * apply where Node takes them.
   */
  setKeepAlive?(enable: boolean, initialDelay: number, interval?: number, count?: number): void;
  /** Whether the socket keeps the process alive. */
  setRef?(ref: boolean): void;
}

/** One socket. It starts unread. */
export interface Transport extends SocketControls {
  readonly remote: Endpoint;
  readonly local: Endpoint;
  /** Set if the peer had reset before the socket was accepted. */
  readonly resetBeforeAccept?: Error | undefined;
  /** Called once, before anything else. */
  attach(events: TransportEvents): void;
  /** Starts or stops `onData`. */
  setReading(reading: boolean): void;
  /** While unread, reports a FIN or reset that has no bytes ahead of it. */
  watch?(): void;
  /** Returns `true` if the kernel took it all. If not, no `write` or `sendFin` comes until `onWritten`. */
  write(chunks: readonly Buffer[]): boolean;
  sendFin(): void;
  /** Starts a TLS handshake whose first bytes, `head`, were already read. It leaves the transport unread. */
  startTls?(role: TlsRole, head: Buffer): void;
  /** Releases the socket. The kernel goes on sending, unless there is unread input. */
  close(): void;
  /** Releases the socket with RST. */
  reset(): void;
}

/** Where to listen or connect, and with which socket options. */
export interface SocketOptions {
  readonly port?: number | undefined;
  readonly host?: string | undefined;
  readonly path?: string | undefined;
  readonly noDelay: boolean;
  /** Milliseconds of silence before the first probe, or `false`. */
  readonly keepAlive: number | false;
}

/** Where and how to listen. */
export interface BindOptions extends SocketOptions {
  readonly fd?: number | undefined;
  readonly mode?: number | undefined;
  readonly backlog: number;
  readonly reusePort?: boolean | undefined;
  readonly ipv6Only?: boolean | undefined;
}

/** What a listener tells its acceptor. */
export interface ListenerEvents {
  onTransport(transport: Transport): void;
  onAcceptError(error: Error): void;
}

/** A listening socket, to look at. */
export interface ListenerInfo {
  /** `tcp` or `unix`, or what another network calls itself. */
  readonly kind: string;
  readonly address: Endpoint;
  /** The descriptor, where the system has one. Do not close it. */
  readonly fd: number | undefined;
}

/** A listening socket. */
export interface Listener extends ListenerInfo {
  /** Stops listening. Transports already handed over stay open. */
  close(): void;
  /**
   * Hands over the clients that the system has accepted for us, whom `close` would reset, and then calls `done`. It
   * does so at once if there are none. `close` follows, and may also come first to call this off.
   */
  takeBacklog?(done: () => void): void;
  /** After `takeBacklog`: how many clients `close` would still reset, as far as the system tells. */
  leftInBacklog?(): number;
}

/** The runtime's only way to sockets. Tests put a simulated network here. */
export interface Network {
  /** How many sockets may be open at once. Asked once. */
  socketLimit(): number;
  /** No event may come before the promise's reactions have run. */
  listen(options: BindOptions, events: ListenerEvents): Promise<Listener>;
  /** Returns at once. `onConnect` or `onError` follows. */
  connect(options: SocketOptions): Transport;
  /** Wraps an unread socket that another process accepted, and that has these options. Workers use it. */
  wrapSocket?(socket: Socket, listener: ListenerInfo, options: SocketOptions): Transport;
}

/** Such as `127.0.0.1:7000` or `[::1]:7000`. */
export function hostAndPort(host: string, port: number | undefined): string {
  return `${host.includes(':') ? `[${host}]` : host}:${String(port)}`;
}
