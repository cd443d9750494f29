/** What crosses between the main thread and a worker. A note about a connection has its id in second place. */
import type { MessagePort } from 'node:worker_threads';
import type { ConnectionMachineEvent } from '../../machines/connection.js';
import type { Chunk, Outcome, Stage } from '../connection/connection.js';
import type { SignOfLife } from '../pools/member.js';
import type { PackedError } from '../pools/packed-error.js';
import type { Endpoint, TlsInfo, TlsRole } from '../transport/transport.js';

/** A sender stops once this many bytes of one connection are unacknowledged. */
export const WINDOW = 256 * 1024;
/** Bytes are acknowledged in lots of at least this many, so a short exchange needs no acknowledgement. */
export const CREDIT_LOT = WINDOW / 2;

/** A few bytes as a latin1 string, which is the quickest to clone. Many as a buffer, which is moved. */
export type Payload = string | ArrayBuffer;

/** What both sides say. */
type Traffic =
  | readonly ['bytes', id: number, payload: Payload]
  | readonly ['credit', id: number, bytes: number]
  | readonly ['event', id: number, event: ConnectionMachineEvent];

/** From the main thread, about one connection. */
export type SocketNote =
  | Traffic
  /** The program on the main thread has called `end` or `close`. */
  | readonly ['finish', id: number, how: 'end' | 'close', lastChunk: Chunk | undefined]
  | readonly ['secure', id: number, info: TlsInfo]
  | readonly ['closed', id: number, outcome: Omit<Outcome, 'error'>, error: PackedError | undefined];

/** From a worker, about one connection. */
export type HandlerNote =
  | Traffic
  /** The handler reads no more, and took this many bytes in all. */
  | readonly ['took', id: number, bytes: number]
  /** The handler has taken input that was held, so it is not idle. */
  | readonly ['busy', id: number]
  | readonly ['startTls', id: number, role: TlsRole, identity: number]
  | readonly ['fault', id: number, error: PackedError, stage: Stage];

export type ToWorker =
  | SocketNote
  | readonly ['open', id: number, remote: Endpoint, local: Endpoint, tls: TlsInfo | undefined]
  | readonly ['ping']
  | readonly ['stop'];

export type ToMain = HandlerNote | SignOfLife | readonly ['report', error: PackedError];

/** What a worker is started with. */
export interface ThreadData {
  readonly url: string;
  readonly port: MessagePort;
  readonly stopTimeout: number;
}

const FEW_BYTES = 4096;

export function bytesOf(payload: Payload): Buffer {
  return typeof payload === 'string' ? Buffer.from(payload, 'latin1') : Buffer.from(payload);
}

/** Posts the notes of one turn of the event loop as one message. */
export class Batcher<Note extends ToWorker | ToMain> {
  readonly #port: MessagePort;
  #notes: (Note | Traffic)[] = [];
  #moved: ArrayBuffer[] = [];

  constructor(port: MessagePort) {
    this.#port = port;
  }

  post(note: Note | Traffic): void {
    if (this.#notes.push(note) === 1) setImmediate(this.flush);
  }

  /** The bytes are copied, because their buffer may hold other things, or be written again. */
  postBytes(id: number, bytes: Buffer): void {
    const payload = bytes.length < FEW_BYTES ? bytes.toString('latin1') : new Uint8Array(bytes).buffer;
    if (typeof payload !== 'string') this.#moved.push(payload);
    this.post(['bytes', id, payload]);
  }

  readonly flush = (): void => {
    if (this.#notes.length === 0) return;
    this.#port.postMessage(this.#notes, this.#moved);
    this.#notes = [];
    this.#moved = [];
  };
}
