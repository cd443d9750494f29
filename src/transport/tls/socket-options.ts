/** node:tls takes node:net's options too, and applies them only to a socket that it accepts or dials itself. */
import { isIP, type BlockList, type Socket } from 'node:net';
import { OptionError } from '../../base/errors.js';
import type { SocketControls } from '../transport.js';

/** The options of node:net that have a meaning for a socket that is already open. */
export interface NetOptions {
  readonly blockList?: BlockList | undefined;
  readonly noDelay?: boolean | undefined;
  readonly keepAlive?: boolean | undefined;
  readonly keepAliveInitialDelay?: number | undefined;
  readonly localAddress?: string | undefined;
  readonly localPort?: number | undefined;
  readonly family?: number | undefined;
  readonly lookup?: unknown;
}

/** Throws if the address is on the list. A Unix socket has none. */
export function checkNotBlocked({ blockList }: NetOptions, address = ''): void {
  const family = isIP(address);
  if (family === 0 || !blockList?.check(address, family === 4 ? 'ipv4' : 'ipv6')) return;
  throw Object.assign(new Error(`${address} is on tls.blockList.`), { code: 'ERR_IP_BLOCKED' });
}

export function tuneSocket(socket: SocketControls, options: NetOptions): void {
  const { noDelay, keepAlive, keepAliveInitialDelay = 0 } = options;
  if (noDelay !== undefined) socket.setNoDelay?.(noDelay);
  if (keepAlive !== undefined) socket.setKeepAlive?.(keepAlive, keepAliveInitialDelay);
}

/** Throws if the options ask for another way of dialling than the one that was taken. */
export function checkDialled(plain: Socket, options: NetOptions, host: string | undefined): void {
  if (host === undefined) return;
  const { localAddress, localPort, family, lookup } = options;
  const isName = isIP(host) === 0;
  const unmet = {
    localAddress: localAddress && ![plain.localAddress, '0.0.0.0', '::'].includes(localAddress),
    localPort: localPort && localPort !== plain.localPort,
    family: isName && (family === 4 || family === 6) && family !== isIP(plain.remoteAddress ?? ''),
    lookup: isName && lookup && lookup !== process.getBuiltinModule('node:dns').lookup,
  };
  for (const name of Object.keys(unmet) as (keyof typeof unmet)[]) {
    if (!unmet[name]) continue;
    const mend = name.startsWith('local')
      ? 'leave it out, or dial through a network of your own'
      : 'look the name up first, and give the address as host and the name as tls.servername';
    throw new OptionError(`tls.${name}`, options[name], mend);
  }
}
