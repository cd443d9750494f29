import type { Connection, Handler } from '../connection/connection.js';
import { linkOf } from '../connection/handle.js';
import { LastCall } from '../connection/last-call.js';
import { PacedReader } from '../connection/paced-reader.js';
import { FrameError } from '../errors.js';
import { callback, fields } from '../options/checks.js';
import { checkCodec, type Codec } from './codec.js';

/** The options of `respond`. */
export interface RespondOptions<Out> {
  /** Gives the last answer to a peer that sent a bad frame. The connection then closes. Default: no answer. */
  onBadFrame?: ((error: FrameError, connection: Connection) => Out | undefined) | undefined;
}

// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a message need not be answered
type Answer<Out> = Out | undefined | void;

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
  answer: (message: In, connection: Connection) => Answer<NoInfer<Out>> | PromiseLike<Answer<NoInfer<Out>>>,
  options: RespondOptions<NoInfer<Out>> = {},
): Handler {
  checkCodec(codec, 'codec');
  callback(answer, 'answer');
  checkOptions(options);

  return (connection) =>
    new Promise<void>((resolve, reject) => {
      const link = linkOf(connection);
      const { inbox, outbox } = link;
      let written = outbox.written + outbox.queued;
      const lastCall = new LastCall(link);

      /** Whether the latest message went without an answer. */
      let oneWay = false;
      let hearingOut = false;

      const send = (reply: Answer<Out>): void => {
        oneWay = reply === undefined && outbox.written + outbox.queued === written;
        if (reply !== undefined) link.write(codec.encode(reply));
        written = outbox.written + outbox.queued;
      };
      const stop = (): void => {
        inbox.detach(reader);
        lastCall.stop();
      };
      const finish = (): void => {
        stop();
        resolve();
      };
      const finishIfDue = (): void => {
        // A peer that has gone is owed no answers, but all that it sent is still handled.
        if (!reader.ready || link.outlived || (hearingOut && oneWay)) return;
        if (!link.writable || (lastCall.reached && !oneWay)) {
          finish();
        } else if (lastCall.reached) {
          hearingOut = true;
          lastCall.hearOut(() => {
            hearingOut = false;
            finishIfDue();
          });
        }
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

      inbox.attach(reader);
      lastCall.watch(finishIfDue, () => true);
    });
}
