/** What the server agrees on with the senders: clients that send, and leave without ever reading. */

export const SENDER_KINDS = [
  'greeted',
  'greeted with FIN',
  'acknowledged',
  'one-way burst',
  'one-way stream',
  'one-way, dismissed',
] as const;

export type SenderKind = (typeof SENDER_KINDS)[number];

/** A sender's number also says its kind. */
export const senderId = (kind: SenderKind, serial: number): number =>
  serial * SENDER_KINDS.length + SENDER_KINDS.indexOf(kind);
export const kindOf = (id: number): SenderKind => SENDER_KINDS[id % SENDER_KINDS.length] as SenderKind;

/** Each sender has a loopback address of its own, from 127.1.0.0 up, so the server knows it without reading a byte. */
export const addressOf = (id: number): string => `127.${(id >> 16) + 1}.${(id >> 8) & 255}.${id & 255}`;

/** `undefined` for any other client. */
export function idAt(address: string): number | undefined {
  if (!address.startsWith('127.') || address.startsWith('127.0.')) return undefined;
  const [, high = 0, middle = 0, low = 0] = address.split('.').map(Number);
  return ((high - 1) << 16) + (middle << 8) + low;
}

/** The length of a line of input, in bytes. */
export const RECORD = 1024;
const STARTS = 256;
const RECORDS = Buffer.from(
  Array.from({ length: 3 * STARTS }, (_, line) => `${line} `.repeat(RECORD).slice(0, RECORD - 1) + '\n').join(
    '',
  ),
);

/** At least 512 KiB of lines, all different, so that a lost, repeated or misplaced one shows. */
export const inputOf = (id: number): Buffer => RECORDS.subarray((id % STARTS) * RECORD);

/** The server's account of one sender, or a part of it: a handler and its acceptor may be in different threads. */
export interface Receipt {
  readonly id: number;
  /** How many bytes the handler got, and whether they were the start of the sender's input. */
  taken: number;
  intact: boolean;
  bytesDiscarded: number;
  closed?: { readonly cause: string; readonly ending: string; readonly bytesRead: number };
}
