/** What the runtime needs from Node and no documented API gives. Tests cover each. */
import net, { type Server, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/** The descriptor of a socket or server. Windows has none. */
export function descriptorOf(socket: Socket | Server): number | undefined {
  const fd = (socket as { _handle?: { fd?: number } | null })._handle?.fd;
  return fd !== undefined && fd >= 0 ? fd : undefined;
}

/** Frees the addresses that a socket keeps once it has been asked for them. It asks the kernel again if it must. */
export function forgetAddresses(socket: Socket): void {
  const names = socket as { _peername?: object | null; _sockname?: object | null };
  names._peername &&= null;
  names._sockname &&= null;
}

/** Makes a Unix socket's file without listening, for `server.listen` to take. A number is the system's error. */
export function boundUnixSocket(path: string): { close(): void } | number {
  const internal = net as unknown as { _createServerHandle(...where: unknown[]): { close(): void } | number };
  return internal._createServerHandle(path, -1, -1);
}

/** The plain socket under one that a `tls.Server` has wrapped. */
export function socketUnder(secure: TLSSocket): Socket {
  return (secure as TLSSocket & { _parent: Socket })._parent;
}
