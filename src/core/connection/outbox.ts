import type { Clock } from '../../base/clock.js';
import { deferred, type Deferred } from '../../base/deferred.js';
import type { Transport } from '../../transport/transport.js';
import { toBuffer } from '../../base/bytes.js';
import type { Chunk } from './connection.js';
import type { WriteBatcher, Batchable } from './write-batcher.js';

/** The most that one call hands over, so that a slow reader of a huge write still shows progress. */
const SLICE = 256 * 1024;
/** Chunks below this size are cheaper to join than to keep apart. */
const SMALL = 16 * 1024;
const MOST_LOOSE_CHUNKS = 1024;

const ROOM = Promise.resolve(true);
const GONE = Promise.resolve(false);

/** What an outbox needs from its connection. */
export interface OutboxHost {
  readonly transport: Transport;
  readonly clock: Clock;
  readonly owner: { readonly writeBatcher?: WriteBatcher };
  /** Whether `progressAt` matters while nothing is `waiting`. */
  readonly timesTraffic: boolean;
  /** At most `HIGH_WATER_MARK`. */
  readonly highWaterMark: number;
  /** `size` has changed. `added` is the length of the write that changed it. */
  updateCharge(added?: number): void;
  /** `waiting` has changed. */
  retime(): void;
  /** `flooded` has turned `false`. */
  onRelieved(): void;
}

/** Something to do once all that is ahead of it is written. Nothing behind it moves until `proceed`. */
type Barrier = () => void;

/** Queues output, and hands what was written in one tick to the transport in one call. */
export class Outbox implements Batchable {
  /** Bytes that the kernel has not confirmed. */
  queued = 0;
  written = 0;
  /** When the kernel last took something. */
  progressAt = 0;
  /** The transport is busy with a write or a barrier. */
  waiting = false;
  /** A writer that does not wait has passed the high-water mark. */
  flooded = false;
  lastOffer = -1;
  readonly #host: OutboxHost;
  #queue: (Buffer | Barrier)[] | undefined;
  /** Small strings at the tail, not yet encoded, and what they were counted as. */
  #text = '';
  #textBytes = 0;
  /** How many small chunks are at the tail of the queue. */
  #loose = 0;
  #inFlight = 0;
  #flushDue = false;
  #released = false;
  #room: Deferred<boolean> | undefined;

  constructor(host: OutboxHost) {
    this.#host = host;
  }

  /** All that was ever queued. */
  get total(): number {
    return this.written + this.queued;
  }

  /** The bytes that it holds. */
  get size(): number {
    return this.#released ? 0 : this.queued;
  }

  /** `paced` promises that the writer waits for `room` before it writes again. This may cut the connection. */
  write(chunk: Chunk, paced: boolean): void {
    if (chunk.length === 0) return;
    const before = this.queued;
    if (typeof chunk === 'string') {
      const bytes = Buffer.byteLength(chunk);
      this.#text += chunk;
      this.#textBytes += bytes;
      this.queued += bytes;
      if (this.#textBytes >= SMALL) this.#encodeText();
    } else {
      this.#encodeText();
      this.#enqueue(toBuffer(chunk));
      this.queued += chunk.length;
    }
    if (!paced && this.queued > this.#host.highWaterMark) this.flooded = true;
    this.#flushSoon();
    this.#host.updateCharge(this.queued - before);
  }

  barrier(barrier: Barrier): void {
    this.#encodeText();
    (this.#queue ??= []).push(barrier);
    this.#loose = 0;
    this.#flushSoon();
  }

  /** Resolves to `true` once the queue is down to its high-water mark, or to `false` if bytes are dropped first. */
  room(): Promise<boolean> {
    if (this.#released) return GONE;
    if (this.queued <= this.#host.highWaterMark) return ROOM;
    return (this.#room ??= deferred()).promise;
  }

  /** Announces a call of `uncork`, so that writes until then schedule none. */
  cork(): void {
    this.#flushDue = true;
  }

  /** Ends a tick's writes. A few bytes may wait for those of other connections. This may call users' code. */
  uncork(): void {
    const { writeBatcher } = this.#host.owner;
    if (writeBatcher && this.queued > 0 && this.queued < SMALL && !this.waiting) writeBatcher.offer(this);
    else this.flush();
  }

  /** The transport has finished the write or barrier that it was busy with. */
  proceed(): void {
    this.waiting = false;
    this.#confirm();
    this.flush();
    this.#host.retime();
  }

  /** This may call users' code. */
  flush(): void {
    this.#flushDue = false;
    if (this.waiting) return;
    this.#encodeText();
    while (this.#queue && this.#sendNext(this.#queue));
    if (this.queued > this.#host.highWaterMark) return;

    const room = this.#room;
    if (room) {
      this.#room = undefined;
      // Not at once, or a fast writer with a fast reader would never let the event loop turn.
      this.#host.clock.defer(() => {
        room.resolve(true);
      });
    }
    if (this.flooded) {
      this.flooded = false;
      this.#host.onRelieved();
    }
  }

  /** Sends what the transport takes now, up to a barrier. It calls no users' code: the flush that is due does the rest. */
  sendEarly(): void {
    if (this.waiting) return;
    this.#encodeText();
    while (typeof this.#queue?.[0] === 'object' && this.#sendNext(this.#queue));
  }

  /** Drops everything. `queued` stays, as the count of unsent bytes. */
  release(): void {
    this.#released = true;
    this.#queue = undefined;
    this.#text = '';
    this.waiting = true;
    this.#room?.resolve(false);
    this.#room = undefined;
  }

  /** Returns whether the transport can take more. */
  #sendNext(queue: (Buffer | Barrier)[]): boolean {
    const first = queue[0];
    if (typeof first === 'function') {
      queue.shift();
      first();
      this.waiting = true;
    } else {
      this.waiting = !this.#host.transport.write(this.#takeSlice(queue));
    }
    if (queue.length === 0) this.#queue = undefined;
    this.#loose = Math.min(this.#loose, this.#queue?.length ?? 0);
    if (!this.waiting) {
      this.#confirm();
      // The budget may have called `sendEarly` meanwhile.
      return !this.waiting;
    }
    this.progressAt = this.#host.clock.now();
    // A tick later, because a connection that has closed by then needs no timer.
    process.nextTick(retime, this.#host);
    return false;
  }

  #confirm(): void {
    this.written += this.#inFlight;
    this.queued -= this.#inFlight;
    this.#inFlight = 0;
    this.#host.updateCharge();
    if (this.#host.timesTraffic) this.progressAt = this.#host.clock.now();
  }

  #takeSlice(queue: (Buffer | Barrier)[]): Buffer[] {
    const only = queue.length === 1 ? queue[0] : undefined;
    if (typeof only === 'object' && only.length <= SLICE) {
      this.#queue = undefined;
      this.#inFlight = only.length;
      return queue as Buffer[];
    }
    let count = 0;
    let bytes = 0;
    for (const item of queue) {
      if (typeof item === 'function' || bytes >= SLICE) break;
      count++;
      bytes += item.length;
    }
    const slice = queue.splice(0, count) as Buffer[];
    const last = slice[count - 1];
    if (last && bytes > SLICE) {
      const fits = last.length - (bytes - SLICE);
      slice[count - 1] = last.subarray(0, fits);
      queue.unshift(last.subarray(fits));
    }
    this.#inFlight = Math.min(bytes, SLICE);
    return count > 1 && bytes / count < SMALL ? [Buffer.concat(slice)] : slice;
  }

  #encodeText(): void {
    if (this.#text === '') return;
    const bytes = Buffer.from(this.#text);
    // They differ where a surrogate pair came in two writes.
    this.queued += bytes.length - this.#textBytes;
    this.#text = '';
    this.#textBytes = 0;
    this.#enqueue(bytes);
  }

  /** Joins runs of small chunks, so that the queue's memory follows its bytes and not its writes. */
  #enqueue(bytes: Buffer): void {
    if (this.#queue) this.#queue.push(bytes);
    else this.#queue = [bytes];
    this.#loose = bytes.length < SMALL ? this.#loose + 1 : 0;
    if (this.#loose < MOST_LOOSE_CHUNKS) return;
    this.#queue.push(Buffer.concat(this.#queue.splice(-this.#loose) as Buffer[]));
    this.#loose = 0;
  }

  #flushSoon(): void {
    if (this.#flushDue || this.waiting) return;
    this.#flushDue = true;
    process.nextTick(uncork, this);
  }
}

function retime(host: OutboxHost): void {
  host.retime();
}

function uncork(outbox: Outbox): void {
  outbox.uncork();
}
