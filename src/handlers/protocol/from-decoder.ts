import { fromPromise, type PromiseActorLogic } from 'xstate';
import { StateError } from '../../base/errors.js';
import { callback } from '../../base/option-checks.js';
import { checkDecoder, type Decoder } from '../../framing/codec.js';
import { hostOf } from './actor-runner.js';

const readers = new WeakSet<object>();

/**
 * Actor logic that reads the connection's next message with another decoder, such as the body that a header line has
 * announced. Its output is that message. It fails with a `FrameError` for a bad one, or if the input ends first.
 *
 * @example
 * invoke: { src: fromDecoder((size: number) => fixedLength(size)), input: ({ context }) => context.size, onDone: 'next' }
 */
export function fromDecoder<Message, Input = undefined>(
  choose: (input: Input) => Decoder<Message>,
): PromiseActorLogic<Message, Input> {
  callback(choose, 'choose');
  const logic = fromPromise<Message, Input>(({ input, self, signal }) => {
    const decoder = choose(input);
    checkDecoder(decoder, 'result of choose');
    const read = hostOf(self)?.readOne?.(decoder, signal);
    if (read) return read as Promise<Message>;
    throw new StateError('This actor has no connection. Run it with fromMachine().');
  });
  readers.add(logic);
  return logic;
}

/** Whether some actor logic came from `fromDecoder`. */
export const readsInput = (logic: unknown): boolean => readers.has(logic as object);
