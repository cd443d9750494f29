import { events } from '../../core/connection/machine-events.js';
import { isClosed, type HandlerChannel } from '../../core/connection/handler-channel.js';
import type { HostedSocket } from './hosted-socket.js';

/** How long, in milliseconds, an idle connection may still bring a request that was already on its way. */
export const IDLE_GRACE = 500;
/** How long an idle connection then lingers in silence. A client's pool may not look at it for minutes. */
const IDLE_LINGER = 1000;
/** A longer reply may still be on its way to a slow client, and gets the whole lingering close. */
const SHORT_REPLY = 64 * 1024;

/** Shortens the lingering close of a connection that was idle, unless its client turns out to be sending. */
export function lingerBriefly(channel: HandlerChannel, replyLength: number): void {
  if (replyLength > SHORT_REPLY) return;
  const { clock, connection, bytesReceived } = channel;
  const timer = clock.setTimeout(() => {
    if (connection.state === 'draining.lingering' && channel.bytesReceived === bytesReceived)
      channel.send(events.cutAtShutdown);
  }, IDLE_LINGER);
  channel.when(isClosed, () => clock.clearTimeout(timer));
}

/** Lets requests finish with `Connection: close`, and closes the connection once it has been idle for the grace. */
export function drain(channel: HandlerChannel, socket: HostedSocket): void {
  const { clock, connection } = channel;
  const { exchanges } = socket;
  let timer: unknown;

  const look = (idleSince: number | undefined): void => {
    const idle = exchanges.idle && socket.writableLength === 0 && connection.bytesQueued === 0;
    if (idle && idleSince === exchanges.count) {
      connection.close();
      lingerBriefly(channel, exchanges.replyLength);
    } else {
      timer = clock.setTimeout(look.bind(null, idle ? exchanges.count : undefined), IDLE_GRACE);
    }
  };

  exchanges.sayClose();
  look(undefined);
  channel.when(isClosed, () => clock.clearTimeout(timer));
}
