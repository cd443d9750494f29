import { toBuffer } from '../base/bytes.js';
import type { Chunk } from '../core/connection/connection.js';
import type { Clock } from '../base/clock.js';
import { chunk as checkChunk } from '../base/option-checks.js';
import type { Endpoint } from '../transport/transport.js';
import { ByteQueue } from './byte-queue.js';
import type { PeerStep } from './peer-steps.js';
import type { TcpSocket } from './tcp-socket.js';

/** A client on the simulated network. What it does takes effect as the clock moves. */
export interface SimulatedPeer {
  /** Its own address. */
  readonly local: Endpoint;
  /** All that it has read. It stops reading at 256 MiB. */
  readonly bytes: Buffer;
  /** `bytes` as UTF-8. */
  readonly text: string;
  /** How its input ended, once it has read that far. */
  readonly ended: 'fin' | 'reset' | undefined;
  /** Whether a write has failed, as writes do after an RST. */
  readonly writeFailed: boolean;
  /** Sends a chunk after those before it. */
  write(chunk: Chunk): void;
  /** Sends FIN after what was written, and keeps reading. */
  end(): void;
  /** Closes as a program does that exits: with RST if input is unread or comes later. */
  close(): void;
  /** Closes with RST. */
  reset(): void;
  /** Stops reading, so that the buffers fill. */
  pause(): void;
  /** Reads again. */
  resume(): void;
}

/** Keeps a reply without end from filling the memory. */
const MOST_READ = 256 * 1024 * 1024;

/** A peer that follows its steps, and obeys calls besides. */
export class ScriptedPeer implements SimulatedPeer {
  readonly local: Endpoint;
  ended: 'fin' | 'reset' | undefined;
  writeFailed = false;
  readonly #drain: () => void;
  readonly #socket: TcpSocket;
  readonly #clock: Clock;
  readonly #steps: readonly PeerStep[];
  #next = 0;
  #asleep = false;
  #readsToEnd = false;
  readonly #backlog = new ByteQueue();
  readonly #chunks: Buffer[] = [];
  #length = 0;
  #paused = false;
  #ending = false;
  #closed = false;

  constructor(
    socket: TcpSocket,
    clock: Clock,
    local: Endpoint,
    steps: readonly PeerStep[],
    drain: () => void,
  ) {
    this.#drain = drain;
    this.local = local;
    this.#socket = socket;
    this.#clock = clock;
    this.#steps = [...steps];
    socket.onArrival = socket.onRoom = () => {
      this.#proceed();
    };
    this.#proceed();
  }

  get bytes(): Buffer {
    return Buffer.concat(this.#chunks);
  }

  /** Whether it reads, and is far from its limit. */
  get readsOn(): boolean {
    return !this.#paused && !this.#closed && this.#length < MOST_READ / 256;
  }

  get text(): string {
    return this.bytes.toString();
  }

  write(chunk: Chunk): void {
    checkChunk(chunk, 'chunk');
    if (this.#ending || this.#closed) this.writeFailed = true;
    else this.#backlog.push(toBuffer(chunk));
    this.#flush();
  }

  end(): void {
    this.#ending = true;
    this.#flush();
  }

  close(): void {
    this.#closed = true;
    this.#socket.close();
  }

  reset(): void {
    if (!this.#closed) this.#socket.reset();
    this.#closed = true;
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#read();
    if (this.#readsToEnd) this.#sleep(0);
  }

  #proceed(): void {
    this.#flush();
    this.#read();
    while (!this.#asleep && this.#backlog.length === 0 && (!this.#readsToEnd || this.ended)) {
      const step = this.#steps[this.#next];
      this.#readsToEnd = false;
      if (step === undefined) return;
      this.#next++;
      this.#take(step);
    }
  }

  #take(step: PeerStep): void {
    if (step === 'readToEnd') {
      this.resume();
      this.#readsToEnd = true;
    } else if (step === 'drain') {
      this.#drain();
    } else if (typeof step === 'string') {
      this[step]();
    } else if ('write' in step) {
      this.write(step.write);
    } else {
      this.#sleep(step.wait);
    }
  }

  #sleep(ms: number): void {
    this.#asleep = true;
    this.#clock.setTimeout(() => {
      this.#asleep = false;
      this.#proceed();
    }, ms);
  }

  #flush(): void {
    if (this.#backlog.length > 0 && !this.#socket.send(this.#backlog)) {
      this.writeFailed = true;
      this.#backlog.clear();
    }
    if (this.#ending && this.#backlog.length === 0) this.#socket.shutdown();
  }

  #read(): void {
    while (!this.#paused && !this.#closed && !this.ended && this.#length < MOST_READ) {
      const input = this.#socket.receive();
      if (input === undefined) return;
      if (typeof input === 'string') {
        this.ended = input;
      } else {
        this.#chunks.push(input);
        this.#length += input.length;
      }
    }
  }
}
