/** What every kind of handler does, apart from how it reads and writes. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { lines, type Connection } from 'lastword';
import { counts, taker } from '../books.ts';
import { answerTo, UPLOAD, type Verb } from '../protocol.ts';
import { kindOf } from '../sender-protocol.ts';

export const codec = lines({ maxLength: 2 * UPLOAD.length });

/** Whether the client sends FIN behind this request. Handlers that can wait for that FIN answer only then. */
export const endsWithFin = (request: string): boolean => request.startsWith('check');

export function answer(request: string): string {
  const [verb, token = '', body] = request.split(' ');
  counts.answers++;
  if (verb === 'check' && body !== token && body !== UPLOAD) return 'damaged';
  return answerTo(verb as Verb, token);
}

export interface Writer {
  write(text: string): unknown;
  end(text: string): unknown;
}

/** Says what this sender is to hear before it is read. */
export async function greet(writer: Writer, id: number): Promise<void> {
  if (kindOf(id) === 'greeted with FIN') writer.end('hello\n');
  if (kindOf(id) !== 'greeted') return;
  // The first write provokes the reset, and the second fails while the input is still with the kernel.
  await writer.write('hello\n');
  await new Promise((resolve) => process.nextTick(resolve));
  await writer.write('go on\n');
}

export function dismissAtDrain(connection: Connection, id: number): void {
  if (kindOf(id) === 'one-way, dismissed') connection.shutdown$.subscribe(() => connection.close());
}

/**
 * Gives the function that takes a chunk or line from this sender, and resolves to the answer, if one is due. It is
 * slower than the sender, so that input is still held when the socket closes.
 */
export function receiver(id: number): (input: Buffer | string) => Promise<string | undefined> {
  const take = taker(id);
  const reply = kindOf(id) === 'acknowledged' ? 'ok' : undefined;
  let count = 0;
  return (input) => {
    if (typeof input !== 'string') {
      take(input);
      return nextTurn(reply);
    }
    take(Buffer.from(`${input}\n`));
    // A turn of the busy loop for each line of a burst would outlast the timeouts.
    return count++ < 4 || count % 64 === 0 ? nextTurn(reply) : Promise.resolve(reply);
  };
}
