import type { Clock } from '../base/clock.js';
import { ByteQueue } from './byte-queue.js';
import type { TcpSettings } from './tcp-options.js';

type Segment = Buffer | 'fin' | 'reset';

/** The most that Node takes in one read. */
const READ_SIZE = 65_536;

/**
 * One end of a simulated connection, as a kernel keeps it. Its methods are the system calls, and none blocks.
 * Segments are never lost, and acknowledgements and window updates take no time.
 */
export class TcpSocket {
  /** Called when a segment has arrived, and never from inside a method. */
  onArrival: (() => void) | undefined;
  /** Called when the send buffer has gained room, and never from inside a method. */
  onRoom: (() => void) | undefined;
  readonly #clock: Clock;
  readonly #tcp: TcpSettings;
  #other: TcpSocket = this;
  readonly #unsent = new ByteQueue();
  readonly #unread = new ByteQueue();
  readonly #wire: Segment[] = [];
  /** The bytes in `#wire`. */
  #inFlight = 0;
  #segments = 0;
  #lastArrival = 0;
  #fin: 'queued' | 'sent' | undefined;
  #peerFin = false;
  /** An RST was sent or received. */
  #broken = false;
  #closed = false;

  private constructor(clock: Clock, tcp: TcpSettings) {
    this.#clock = clock;
    this.#tcp = tcp;
  }

  static pair(clock: Clock, tcp: TcpSettings): [TcpSocket, TcpSocket] {
    const [a, b] = [new TcpSocket(clock, tcp), new TcpSocket(clock, tcp)];
    a.#other = b;
    b.#other = a;
    return [a, b];
  }

  /** What `receive` would return: bytes, the end of input, or nothing. */
  get ready(): 'bytes' | 'end' | undefined {
    if (this.#unread.length > 0) return 'bytes';
    return this.#peerFin || this.#broken ? 'end' : undefined;
  }

  /** Takes as much of the queue as fits. Returns `false` if the socket can send no more, as after an RST. */
  send(bytes: ByteQueue): boolean {
    if (this.#broken || this.#fin) return false;
    this.#unsent.push(bytes.take(this.#tcp.sendBuffer - this.#unsent.length - this.#inFlight));
    this.#transmit();
    return true;
  }

  /** Bytes, how the input ended, or `undefined` if nothing has come. */
  receive(): Segment | undefined {
    if (this.#unread.length > 0) {
      const bytes = this.#unread.take(READ_SIZE);
      this.#other.#transmit();
      return bytes;
    }
    if (this.#peerFin) return 'fin';
    return this.#broken ? 'reset' : undefined;
  }

  /** Queues FIN behind what is unsent. */
  shutdown(): void {
    this.#fin ??= 'queued';
    this.#transmit();
  }

  /** The kernel goes on sending, unless input is unread or comes later. Then it resets. */
  close(): void {
    this.#closed = true;
    this.onArrival = this.onRoom = undefined;
    if (this.#unread.length > 0) this.#sendReset();
    else this.shutdown();
  }

  /** A close with `SO_LINGER` 0. */
  reset(): void {
    this.#sendReset();
    this.close();
  }

  #sendReset(): void {
    if (!this.#broken) this.#launch('reset');
    this.#broken = true;
    this.#unsent.clear();
  }

  #transmit(): void {
    if (this.#broken) return;
    const { receiveBuffer, segmentSizes } = this.#tcp;
    while (this.#unsent.length > 0) {
      const window = receiveBuffer - this.#other.#unread.length - this.#inFlight;
      if (window <= 0) return;
      const size = segmentSizes[this.#segments % segmentSizes.length] ?? window;
      const segment = this.#unsent.take(Math.min(size, window));
      this.#inFlight += segment.length;
      this.#launch(segment);
    }
    if (this.#fin !== 'queued') return;
    this.#fin = 'sent';
    this.#launch('fin');
  }

  #launch(segment: Segment): void {
    const { delays } = this.#tcp;
    const now = this.#clock.now();
    const delay = delays[this.#segments++ % delays.length] ?? 0;
    this.#lastArrival = Math.max(this.#lastArrival, now + delay);
    this.#wire.push(segment);
    // Each task takes the oldest segment, so rounding in the clock cannot change their order.
    this.#clock.setTimeout(this.#land, this.#lastArrival - now);
  }

  readonly #land = (): void => {
    const segment = this.#wire.shift();
    if (segment === undefined) return;
    if (typeof segment !== 'string') this.#inFlight -= segment.length;
    this.#other.#arrive(segment);
    if (typeof segment !== 'string') this.onRoom?.();
  };

  #arrive(segment: Segment): void {
    if (this.#broken) return;
    if (segment === 'fin') this.#peerFin = true;
    else if (segment === 'reset') this.#takeReset();
    else if (this.#closed) this.#sendReset();
    else this.#unread.push(segment);
    this.onArrival?.();
  }

  #takeReset(): void {
    // Once both FINs have passed, there is no connection left to reset.
    if (this.#peerFin && this.#fin === 'sent') return;
    this.#broken = true;
    this.#unsent.clear();
    if (this.#tcp.unreadOnReset === 'keep') return;
    this.#unread.clear();
    this.#peerFin = false;
  }
}
