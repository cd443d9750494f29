import type { Chunk } from '../core/connection/connection.js';
import { OptionError } from '../base/errors.js';
import { chunk, durationOrZero, isObject, rule, type Check } from '../base/option-checks.js';

/**
 * One thing that a peer does. `write` blocks until the peer's kernel has taken it all, and `readToEnd` until the
 * server's FIN or RST. `wait` is in milliseconds. `end` sends FIN and keeps reading; `pause` stops reading.
 * `drain` is the server's doing: its acceptor closes at this point of the script.
 */
export type PeerStep =
  | { readonly write: Chunk }
  | { readonly wait: number }
  | 'end'
  | 'close'
  | 'reset'
  | 'pause'
  | 'resume'
  | 'readToEnd'
  | 'drain';

const WORDS: readonly unknown[] = ['end', 'close', 'reset', 'pause', 'resume', 'readToEnd', 'drain'];

const list = rule(Array.isArray, "use a list such as [{ write: 'hello' }, 'end']");

export const checkSteps: Check = (steps, name) => {
  list(steps, name);
  for (const [index, step] of (steps as unknown[]).entries()) {
    if (WORDS.includes(step)) continue;
    const isSingle = isObject(step) && Object.keys(step).length === 1;
    if (isSingle && 'write' in step) chunk(step.write, `${name}[${index}].write`);
    else if (isSingle && 'wait' in step) durationOrZero(step.wait, `${name}[${index}].wait`);
    else throw new OptionError(`${name}[${index}]`, step, `use { write }, { wait } or ${WORDS.join(', ')}`);
  }
};
