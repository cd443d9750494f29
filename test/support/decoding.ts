import fc from 'fast-check';
import { Inbox } from '#src/core/connection/inbox.js';

/** The same cases on every run. */
export const seeded = { seed: 20_240_229, numRuns: 300 };

/** Lengths at which to cut a stream, used in rotation. */
export const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 8 });

/**
 * Feeds bytes in pieces to a connection's own inbox, then FIN. `end` is 'fin' or the error, and `discarded` is there
 * if any bytes were. `following` names the decoder for what comes behind a message.
 */
export function decodeAll(decoder, bytes, sizes = [Infinity], following = () => decoder) {
  const result = { messages: [], end: undefined };
  const inbox = new Inbox({ holdsInput: false, onPumped: () => undefined });
  inbox.attach({
    decoder,
    ready: true,
    next(message) {
      result.messages.push(message);
      this.decoder = following(message);
    },
    complete: () => (result.end = 'fin'),
    error: (error) => (result.end = error.code ?? error),
  });
  const all = Buffer.from(bytes);
  for (let at = 0, turn = 0; at < all.length; turn++) {
    const size = sizes[turn % sizes.length];
    inbox.push(Buffer.from(all.subarray(at, (at += size))));
  }
  inbox.end('fin');
  inbox.pump();
  return inbox.discarded > 0 ? { ...result, discarded: inbox.discarded } : result;
}
