import { events } from '../../core/connection/machine-events.js';
import { isClosed, type HandlerChannel } from '../../core/connection/handler-channel.js';
import type { HostedSocket } from './hosted-socket.js';

/** How long, in milliseconds, an idle connection may still bring a request that was already on its way. */
const IDLE_GRACE = 500;
/** How long an idle connection then lingers in silence. A client's pool may not look at it for minutes. */
const IDLE_LINGER = 1000;
/** A longer reply may still be on its way to a slow client, and gets the whole lingering close. */
const SHORT_REPLY = 64 * 1024;

/** Lets requests finish with `Connection: close`, and closes the connection once it has been idle for the grace. */
export function drain(channel: HandlerChannel, socket: HostedSocket): void {
  const { clock, connection } = channel;
  const { exchanges } = socket;
  let timer: unknown;

  const look = (idleSince: number | undefined): void => {
    const idle = exchanges.idle && socket.writableLength === 0 && connection.bytesQueued === 0;
    if (idle && idleSince === exchanges.count) {
      connection.close();
      if (exchanges.replyLength > SHORT_REPLY) return;
      timer = clock.setTimeout(stopLingering.bind(null, channel.bytesReceived), IDLE_LINGER);
    } else {
      timer = clock.setTimeout(look.bind(null, idle ? exchanges.count : undefined), IDLE_GRACE);
    }
  };
  const stopLingering = (received: number): void => {
    if (connection.state === 'draining.lingering' && channel.bytesReceived === received)
      channel.send(events.cutAtShutdown);
  };

  exchanges.sayClose();
  look(undefined);
  channel.when(isClosed, () => clock.clearTimeout(timer));
}
