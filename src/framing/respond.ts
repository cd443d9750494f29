import type { Connection, Handler } from '../connection/connection.js';
import { linkOf } from '../connection/handle.js';
import { PacedReader } from '../connection/paced-reader.js';
import { FrameError } from '../errors.js';
import { callback, fields } from '../options/checks.js';
import { checkCodec, type Codec } from './codec.js';

/** The options of `respond`. */
export interface RespondOptions<Out> {
  /** Gives the last answer to a peer that sent a bad frame. The connection then closes. Default: no answer. */
  onBadFrame?: ((error: FrameError, connection: Connection) => Out | undefined) | undefined;
}

/** How long after its start, in milliseconds, a connection may still bring its first request to a draining server. */
const FIRST_REQUEST_GRACE = 1000;

const checkOptions = fields({ onBadFrame: callback });

/**
 * A request/reply handler. It answers one message at a time, in order, and stops reading while it is behind. An
 * answer of `undefined` sends nothing. On shutdown it answers the requests of which a byte has come, then closes.
 *
 * @example
 * listen({ port: 7000, handler: respond(lines(), (line) => line.toUpperCase()) });
 */
export function respond<In, Out>(
  codec: Codec<In, Out>,
  answer: (
    message: In,
    connection: Connection,
  ) => NoInfer<Out> | undefined | PromiseLike<NoInfer<Out> | undefined>,
  options: RespondOptions<NoInfer<Out>> = {},
): Handler {
  checkCodec(codec, 'codec');
  callback(answer, 'answer');
  checkOptions(options);

  return (connection) =>
    new Promise<void>((resolve, reject) => {
      const link = linkOf(connection);
      const { inbox, clock } = link;
      const startedAt = clock.now();
      /** Requests that begin at this byte or later came after the shutdown. */
      let lastCall = Infinity;
      let grace: unknown;

      const send = (reply: Out | undefined): void => {
        if (reply !== undefined) link.write(codec.encode(reply));
      };
      const stop = (): void => {
        inbox.detach(reader);
        shutdown.unsubscribe();
        if (grace !== undefined) clock.clearTimeout(grace);
      };
      const finish = (): void => {
        stop();
        resolve();
      };
      const finishIfDue = (): void => {
        if (reader.ready && (inbox.consumed >= lastCall || !link.writable)) finish();
      };

      const reader = new PacedReader(inbox, codec, (message) => answer(message, connection), {
        next: send,
        caughtUp: finishIfDue,
        complete: finish,
        error(error: Error) {
          stop();
          try {
            if (error instanceof FrameError) send(options.onBadFrame?.(error, connection));
            reject(error);
          } catch (thrown) {
            reject(thrown);
          }
        },
      });

      const shutdown = connection.shutdown$.subscribe(() => {
        // A client that has only just connected has its request on the way, and no way to know better.
        const wait = inbox.received === 0 ? startedAt + FIRST_REQUEST_GRACE - clock.now() : 0;
        lastCall = wait > 0 ? 1 : inbox.received;
        grace = clock.setTimeout(
          () => {
            lastCall = Math.min(lastCall, inbox.received);
            finishIfDue();
          },
          Math.max(wait, 0),
        );
      });
      inbox.attach(reader);
    });
}
