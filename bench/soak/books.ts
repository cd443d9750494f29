/** What one thread or process of the server has counted since it last reported. */
import { subscribe } from 'node:diagnostics_channel';
import { readdirSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapSpaceStatistics } from 'node:v8';
import { isMainThread, threadId } from 'node:worker_threads';
import type { Connection, Outcome } from 'lastword';
import type { Counts, Footprint } from './protocol.ts';
import { idAt, inputOf, type Receipt } from './sender-protocol.ts';

export const noCounts = (): Counts => ({ faults: 0, answers: 0, refusals: 0, cpu: 0 });
export const counts = noCounts();
const receipts = new Map<number, Receipt>();
let cpuReported = 0;

export function fault(error: unknown): void {
  if (counts.faults++ < 3) console.error(error);
  // For a fault that comes after the last report.
  process.exitCode = 1;
}

export function receiptOf(id: number): Receipt {
  let receipt = receipts.get(id);
  if (!receipt) receipts.set(id, (receipt = { id, taken: 0, intact: true, bytesDiscarded: 0 }));
  return receipt;
}

/** Gives the function to which a handler passes all that it reads from this sender. */
export function taker(id: number): (bytes: Buffer) => void {
  let offset = 0;
  return (bytes) => {
    const receipt = receiptOf(id);
    receipt.intact &&= bytes.equals(inputOf(id).subarray(offset, (offset += bytes.length)));
    receipt.taken += bytes.length;
  };
}

function onSender(
  type: string,
  note: (receipt: Receipt, event: { outcome: Outcome; bytes: number }) => void,
): void {
  subscribe(`lastword:${type}`, (message) => {
    const event = message as { connection: Connection; outcome: Outcome; bytes: number };
    const id = idAt(event.connection.remote.address);
    if (id !== undefined) note(receiptOf(id), event);
  });
}

if (isMainThread) {
  onSender('connection.closed', (receipt, { outcome: { cause, ending, bytesRead, bytesDiscarded } }) => {
    receipt.closed = { cause, ending, bytesRead };
    receipt.bytesDiscarded += bytesDiscarded;
  });
  onSender('connection.discarded', (receipt, { bytes }) => (receipt.bytesDiscarded += bytes));
}
// One of them says that `direct()` has fallen back, and that the leg is not what its name says.
process.on('warning', fault);

export interface Report {
  readonly counts: Counts;
  readonly receipts: Receipt[];
}

/** Hands over the books, and empties them. */
export function report(): Report {
  const { user, system } = process.cpuUsage();
  // The process's time includes that of its threads.
  const cpu = isMainThread ? user + system - cpuReported : 0;
  const result = { counts: { ...counts, cpu }, receipts: [...receipts.values()] };
  cpuReported += cpu;
  Object.assign(counts, noCounts());
  receipts.clear();
  return result;
}

export async function footprint(): Promise<Footprint> {
  // What the first collection finds dead outside the heap is freed only by the second.
  globalThis.gc?.();
  await nextTurn();
  globalThis.gc?.();
  const heap = getHeapSpaceStatistics()
    .filter((space) => !space.space_name.startsWith('code'))
    .reduce((sum, space) => sum + space.space_used_size, process.memoryUsage().arrayBuffers);
  return {
    id: `${process.pid}.${threadId}`,
    descriptors: readdirSync('/dev/fd').length,
    heap,
  };
}
