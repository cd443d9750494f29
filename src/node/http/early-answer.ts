import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { workDelays } from '../../../machines/work.js';
import { LONGEST_DELAY, watchForStall, type Clock } from '../../base/clock.js';
import { hasMethod } from '../../base/option-checks.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';

/**
 * A request that was answered early may be read for longer than its socket lives, so it counts as the connection's
 * work. A reader that pauses for good, or is unpiped, never closes it: `abandoned` is then told how many bytes are left.
 * They stay readable.
 */
export function awaitReader(
  channel: HandlerChannel,
  socket: Socket,
  request: IncomingMessage,
  abandoned: (length: number) => void,
): void {
  const { halfClosed } = channel.settings.delays;
  const patience = halfClosed < LONGEST_DELAY ? halfClosed : workDelays.stalled;
  // While more can come, the socket's own timeouts apply.
  const progress = (): unknown => (request.complete || socket.destroyed ? request.readableLength : Symbol());
  const finish = (): void => {
    stopWatching();
    request.off('close', finish);
    channel.endWork();
  };
  const stopWatching = watchForStall(inBackground(channel.clock), patience, progress, () => {
    abandoned(request.readableLength);
    finish();
  });
  channel.beginWork();
  request.on('close', finish);
}

/** A reader that is really at work keeps the process alive by itself. */
function inBackground(clock: Clock): Clock {
  return {
    now: () => clock.now(),
    defer: (task) => clock.defer(task),
    setTimeout(task, ms) {
      const timer = clock.setTimeout(task, ms);
      if (hasMethod(timer, 'unref')) (timer as NodeJS.Timeout).unref();
      return timer;
    },
    clearTimeout: (timer) => clock.clearTimeout(timer),
  };
}
