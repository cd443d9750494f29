import type { ConnectionRunner } from '../connection/connection-runner.js';
import type { AcceptorSettings } from './acceptor-options.js';
import { hostAndPort } from '../../transport/transport.js';
import type { Acceptor, AcceptorDump } from './acceptor.js';

/** Such as `echo 127.0.0.1:7000/tcp listening.accepting 3/1000 slots`. */
export function describe(
  { listener, state }: Acceptor,
  settings: AcceptorSettings,
  slotsUsed: number,
): string {
  const { bind, name, tls, maxConnections } = settings;
  const kind = listener?.kind ?? (bind.path === undefined ? 'tcp' : 'unix');
  const { address, port } = listener?.address ?? { address: bind.path ?? bind.host ?? '', port: bind.port };
  let place = kind === 'unix' ? address : hostAndPort(address, port);
  if (bind.fd !== undefined && (!listener || address === '')) place = `fd:${bind.fd}`;
  return [name, `${place}/${kind}${tls ? '+tls' : ''}`, state, `${slotsUsed}/${maxConnections} slots`]
    .filter((part) => part !== undefined)
    .join(' ');
}

export function dump(
  acceptor: Acceptor,
  settings: AcceptorSettings,
  runners: readonly ConnectionRunner[],
  sharedActors: NonNullable<AcceptorDump['sharedActors']>,
): AcceptorDump {
  const { handshake, idle, read, frame, write, halfClosed, lingerIdle, linger } = settings.delays;
  const on = { ...(read !== Infinity && { read }), ...(frame !== Infinity && { frame }) };
  return {
    name: settings.name,
    state: acceptor.state,
    address: acceptor.listener?.address,
    maxConnections: settings.maxConnections,
    timeouts: { handshake, idle, ...on, write, halfClosed, lingerIdle, linger },
    stats: acceptor.stats,
    connections: runners.map(({ id, remote, connection, inbox, outbox }) => ({
      id,
      remote,
      state: connection.state,
      ...(connection.protocolState !== undefined && { protocolState: connection.protocolState }),
      bytesRead: inbox.received,
      bytesWritten: outbox.written,
      bytesQueued: connection.bytesQueued,
    })),
    ...(sharedActors.length > 0 && { sharedActors }),
  };
}
