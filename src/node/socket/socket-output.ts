import type { Writable } from 'node:stream';
import { events } from '../../core/connection/machine-events.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { piecesOf, type Write } from './write-buffers.js';

/** Hands a socket's writes to its connection, and counts those that wait towards the acceptor's limits. */
export class SocketOutput {
  readonly #channel: HandlerChannel;
  readonly #socket: Writable;
  /** The part of `writableLength` that the connection already has. */
  #handedOver = 0;
  /** What pipelined responses hold until their turn. */
  #pipelined = 0;
  /** The longest write since little was waiting. */
  #longest = 0;
  /** What the connection was last told that this holds. */
  #held = 0;

  constructor(channel: HandlerChannel, socket: Writable) {
    this.#channel = channel;
    this.#socket = socket;
  }

  /** Whether closing now would leave out something that was written, or wait for a peer that does not read. */
  get isStuck(): boolean {
    const stalled = this.#handedOver > 0 && this.#channel.output.waiting;
    return stalled || this.#socket.writableLength > this.#handedOver;
  }

  /** Calls `done` once there is room for more, or `gone` if the connection ends first. */
  handOver(writes: Write[], done: () => void, gone: () => void): void {
    const channel = this.#channel;
    this.#handedOver = writes.reduce((sum, { chunk }) => sum + chunk.length, 0);
    if (this.#held > 0) this.#charge();
    for (const piece of piecesOf(writes)) channel.write(piece, true);
    const settle = (room: boolean): void => {
      this.#handedOver = 0;
      if (room) done();
      else gone();
    };
    const room = channel.writable ? channel.room() : undefined;
    if (room) void room.then(settle);
    else settle(channel.writable);
  }

  /** The stream has taken a write. This may cut the connection. */
  onWrite(length: number): void {
    const channel = this.#channel;
    const { writableLength, writableHighWaterMark, destroyed } = this.#socket;
    if (destroyed) return;
    // So much may wait before a writer is asked to stop.
    const excess = writableLength + this.#pipelined - writableHighWaterMark;
    this.#longest = excess > 0 ? Math.max(this.#longest, length) : 0;
    if (excess <= 0 && this.#held === 0) return;
    // One write of any length passes, as on any connection, though node:http adds the framing behind it.
    if (excess - this.#longest > this.#maxOutput) channel.send(events.overflow);
    else this.#charge();
  }

  /** A pipelined response holds so many bytes more, or fewer. */
  onPipelined(change: number): void {
    this.#pipelined += change;
    this.onWrite(change);
  }

  /** Input was thrown away. The connection takes that count together with what this holds. */
  countDiscarded(length: number): void {
    this.#channel.account(this.#socket.destroyed ? 0 : this.#held, length);
    this.#channel.settle();
  }

  /** Applications written for Node's sockets expect no such limit, so its default does not bind them. */
  get #maxOutput(): number {
    const { maxOutput, limitsOutput } = this.#channel.settings.policy;
    return limitsOutput ? maxOutput : Infinity;
  }

  #charge(): void {
    this.#held = this.#socket.writableLength - this.#handedOver + this.#pipelined;
    this.#channel.account(this.#held);
    this.#channel.settle();
  }
}
