import { readFileSync } from 'node:fs';

const hex = (port) => `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`;

/**
 * Seconds until the kernel probes this connection's peer, or 0 if it will not. `undefined` if another timer runs, or
 * the kernel's table skipped the row, as it can while other sockets come and go.
 */
export function nextProbeIn({ local, remote }) {
  const row = new RegExp(`${hex(local.port)} ${hex(remote.port)} 01 \\S+ 0[02]:(\\S+)`);
  const ticks = row.exec(readFileSync('/proc/net/tcp', 'latin1'))?.[1];
  return ticks && parseInt(ticks, 16) / 100;
}
