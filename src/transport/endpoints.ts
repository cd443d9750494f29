/** The ends of sockets. Clients mostly share addresses, and Node makes new strings for each, so equal ones are shared. */
import type { Socket } from 'node:net';
import type { Endpoint } from './transport.js';

/** The end of a Unix client, or one that is not known. */
export const NOWHERE: Endpoint = Object.freeze({ address: '', port: 0 });

let lastAddress = '';
let lastListening = NOWHERE;

export function endpointAt(address: string, port: number): Endpoint {
  if (address !== lastAddress) lastAddress = address;
  return { address: lastAddress, port };
}

/** Our end of an accepted socket. It is frozen, as the address of a listener is. */
export function listeningAt(address: string, port: number): Endpoint {
  if (address !== lastListening.address || port !== lastListening.port)
    lastListening = Object.freeze({ address, port });
  return lastListening;
}

/** Whether a listener at this address has to ask each socket for its own end. */
export function isAnyAddress({ address }: Endpoint): boolean {
  return address === '0.0.0.0' || address === '::';
}

/** Read it at once: the kernel forgets the peer's address when it resets. */
export function remoteOf(socket: Socket): Endpoint {
  return endpointAt(socket.remoteAddress ?? '', socket.remotePort ?? 0);
}

export function localOf(socket: Socket, make = endpointAt): Endpoint {
  return make(socket.localAddress ?? '', socket.localPort ?? 0);
}

/** What a socket has in place of a peer's address, if the peer reset in the backlog. */
export function resetBeforeAccept(): Error {
  return Object.assign(new Error('The peer reset before it was accepted.'), { code: 'ECONNRESET' });
}
