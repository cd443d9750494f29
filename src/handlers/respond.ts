import type { Connection, Handler } from '../core/connection/connection.js';
import { channelOf } from '../core/connection/handler-channel.js';
import { PacedReader } from '../core/connection/paced-reader.js';
import { FrameError } from '../base/errors.js';
import { callback, fields } from '../base/option-checks.js';
import { checkCodec, type Codec } from '../framing/codec.js';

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
      const channel = channelOf(connection);
      let written = channel.output.total;
      /** Whether the latest message went without an answer. */
      let oneWay = false;
      let hearingOut = false;

      const send = (reply: Answer<Out>): void => {
        oneWay = reply === undefined && channel.output.total === written;
        if (reply !== undefined) channel.write(codec.encode(reply));
        written = channel.output.total;
      };
      const stop = (): void => {
        channel.detach(reader);
        channel.ignoreDrain();
      };
      const finish = (): void => {
        stop();
        resolve();
      };
      const finishIfDue = (): void => {
        if (!reader.ready || channel.inputLeft !== 'none' || (hearingOut && oneWay)) return;
        if (!channel.writable || (channel.drain === 'due' && !oneWay)) {
          finish();
        } else if (channel.drain === 'due') {
          hearingOut = true;
          channel.hearOut(() => {
            hearingOut = false;
            finishIfDue();
          });
        }
      };

      const reader = new PacedReader(channel, codec, (message) => answer(message, connection), {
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

      channel.attach(reader);
      channel.onDrain(finishIfDue, () => true);
    });
}
