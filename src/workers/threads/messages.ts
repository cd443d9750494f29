/** What crosses between the main thread and a worker. A message about a connection has its id in second place. */
import type { MessagePort } from 'node:worker_threads';
import type { ConnectionMachineEvent } from '../../../machines/connection.js';
import type { Chunk, Outcome, Stage } from '../../core/connection/connection.js';
import type { WorkerStatus } from '../pool/pool-worker.js';
import type { PackedError } from '../pool/packed-error.js';
import type { ProxyInfo } from '../../transport/proxy-protocol/extensions.js';
import type { Endpoint, TlsInfo, TlsRole } from '../../transport/transport.js';

/** A sender stops once this many bytes of one connection are unacknowledged. */
export const WINDOW = 256 * 1024;
/** Bytes are acknowledged in lots of at least this many, so a short exchange needs no acknowledgement. */
export const CREDIT_LOT = WINDOW / 2;

/** A few bytes as a latin1 string, which is the quickest to clone. Many as a buffer, which is moved. */
export type Payload = string | ArrayBuffer;

/** Which acceptor a connection belongs to, and that acceptor's limits in bytes. */
export type Limits = readonly [
  acceptor: number,
  maxOutput: number,
  maxBuffered: number | undefined,
  side: TlsRole['side'],
];

/** How a connection ended. `bytesUnsent` is of the bytes that had `crossed` from the worker. */
export type FinalOutcome = Omit<Outcome, 'error'> & { readonly crossed: number };

/** A connection's counts of bytes in a worker, sent at most once a turn. */
export type Progress = readonly [
  'progress',
  id: number,
  received: number,
  takenByHandler: number,
  heldForHandler: number,
  memoryForInput: number,
  writtenByHandler: number,
  largestNewWrite: number,
  /** Once it is `gone`, all further input is dropped. */
  reader: 'midFrame' | 'gone' | undefined,
];

/** What both sides say. */
type Traffic =
  | readonly ['bytes', id: number, payload: Payload]
  | readonly ['credit', id: number, bytes: number]
  | readonly ['event', id: number, event: ConnectionMachineEvent];

/** From the main thread, about one connection. */
export type SocketMessage =
  | Traffic
  /** All the input that was left at the close. `closed` follows. */
  | readonly ['lastBytes', id: number, payload: Payload]
  /** The program on the main thread has called `end` or `close`. */
  | readonly ['finish', id: number, how: 'end' | 'close', lastChunk: Chunk | undefined]
  | readonly ['secure', id: number, info: TlsInfo]
  | readonly ['limits', id: number, limits: Limits]
  /** Output waits on the main thread, and the kernel has taken so much in all. `undefined` when none waits any more. */
  | readonly ['backedUp', id: number, sent: number | undefined]
  | readonly ['closed', id: number, verdict: FinalOutcome, error: PackedError | undefined]
  /** After `closed`: the input that is left has to go, for `maxBuffered`. */
  | readonly ['evict', id: number];

/** From a worker, about one connection. */
export type HandlerMessage =
  | Traffic
  | Progress
  | readonly ['protocolState', id: number, state: string]
  /** The main thread knows `onFailure`. */
  | readonly ['failedMidReply', id: number]
  /** The handler has finished, and can neither read nor write any more. */
  | readonly ['finished', id: number]
  | readonly ['startTls', id: number, role: TlsRole, identity: number]
  | readonly ['fault', id: number, error: PackedError, stage: Stage];

export type ToWorker =
  | SocketMessage
  | readonly [
      'open',
      id: number,
      remote: Endpoint,
      local: Endpoint,
      tls: TlsInfo | undefined,
      limits: Limits,
      proxy: ProxyInfo | undefined,
    ]
  | readonly ['ping']
  | readonly ['stop'];

export type ToMain = HandlerMessage | WorkerStatus;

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

/** Posts the messages of one turn of the event loop together. */
export class MessageBatcher<Message extends ToWorker | ToMain> {
  readonly #port: MessagePort;
  #messages: Message[] = [];
  #moved: ArrayBuffer[] = [];
  readonly #tasks: (() => void)[] = [];
  #flushDue = false;

  constructor(port: MessagePort) {
    this.#port = port;
  }

  post(message: Message): void {
    this.#messages.push(message);
    this.#flushSoon();
  }

  /** For the next message. The bytes are copied, because their buffer may hold other things, or be written again. */
  payloadOf(bytes: Buffer): Payload {
    const payload = bytes.length < FEW_BYTES ? bytes.toString('latin1') : new Uint8Array(bytes).buffer;
    if (typeof payload !== 'string') this.#moved.push(payload);
    return payload;
  }

  /** Has a task post its messages at the end of this turn, when they are final. */
  beforeFlush(task: () => void): void {
    this.#tasks.push(task);
    this.#flushSoon();
  }

  #flushSoon(): void {
    if (this.#flushDue) return;
    this.#flushDue = true;
    setImmediate(this.flush);
  }

  readonly flush = (): void => {
    for (const task of this.#tasks.splice(0)) task();
    this.#flushDue = false;
    if (this.#messages.length === 0) return;
    this.#port.postMessage(this.#messages, this.#moved);
    this.#messages = [];
    this.#moved = [];
  };
}
