import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { PATIENCE, type Target } from './clients.ts';
import { now, type Attempt } from './protocol.ts';
import { addressOf, inputOf, kindOf, RECORD, type SenderKind } from './sender-protocol.ts';

/**
 * What each kind sends: so many pieces of so many records. A sender that is written to resets, and its own kernel then
 * drops what is unsent. So those kinds send no more than the first window takes.
 */
const LOADS: Record<SenderKind, [pieces: number, records: number]> = {
  greeted: [1, 16],
  'greeted with FIN': [1, 16],
  acknowledged: [1, 16],
  'one-way burst': [1, 512],
  'one-way stream': [20, 1],
  'one-way, dismissed': [20, 1],
};

/** A sender's own account. */
export interface Sending extends Attempt {
  readonly id: number;
  /** How many bytes it wrote. */
  readonly sent: number;
  /** Whether its kernel took them all, and a FIN, with no error. */
  readonly finished: boolean;
  /** Its longest pause in milliseconds. On an overloaded machine, that can earn it the idle timeout. */
  readonly silence: number;
}

/** Connects, sends, sends FIN and closes. Whatever the server writes provokes a reset. */
export function sendAndLeave({ host, port, dialect }: Target, id: number): Promise<Sending> {
  const [pieces, records] = LOADS[kindOf(id)];
  const input = inputOf(id);
  const size = records * RECORD;
  const head = dialect.send(id, pieces * size);
  const sending = { id, sent: 0, finished: false, silence: 0, startedAt: now(), connectedAt: Infinity };
  const socket = net.connect({ host, port, localAddress: addressOf(id), noDelay: true }).pause();
  const watchdog = setTimeout(() => socket.destroy(), PATIENCE);

  async function send(): Promise<void> {
    sending.connectedAt = now();
    let wroteAt = sending.startedAt;
    for (let piece = 0; piece < pieces; piece++) {
      if (piece > 0) await sleep(40);
      sending.silence = Math.max(sending.silence, now() - wroteAt);
      wroteAt = now();
      if (socket.destroyed) return;
      const bytes = input.subarray(piece * size, (piece + 1) * size);
      const chunk = piece === 0 && head ? Buffer.concat([Buffer.from(head), bytes]) : bytes;
      sending.sent += chunk.length;
      socket.write(chunk);
    }
    socket.end();
  }

  return new Promise((resolve) => {
    socket.on('connect', () => void send());
    socket.on('finish', () => {
      sending.finished = true;
      socket.destroy();
    });
    socket.on('error', () => undefined);
    socket.on('close', () => {
      clearTimeout(watchdog);
      resolve(sending);
    });
  });
}
