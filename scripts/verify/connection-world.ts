import type { ConnectionContext, ConnectionMachineEvent } from 'lastword/machines';
import type { CachedState, CachedTransition } from '#src/core/engine/transition-cache.js';
import { describeStep, type Subject } from './subject.ts';

export const connectionClaims = {
  delivery:
    "all that was written reaches the peer before any RST, barring a timeout, an abort or the peer's reset",
  input: 'input before a FIN is delivered or counted, and is dropped only once this side has given it up',
  finIsLast: 'nothing is written after our FIN, and FIN is sent once',
  halfClose: "the peer's FIN never stops our writing",
  cutShows: 'a reply that is cut short ends in RST, never in FIN',
  drainEnds: 'from every draining state, timers alone lead to closed, whatever the peer does',
  drainsClean:
    'from every draining state, a peer that reads and closes gets a clean ending with no timeout, unless it is unheard',
  canClose: 'no state is dead: closed can be reached from each',
  releasedOnce: 'the socket is released exactly once, and one outcome follows',
  nothingLeft: 'no timer, slot, place in the queue or offer for eviction outlives the socket',
  trueEnding: 'the endings clean and reset are reported only when true',
};

export type ConnectionProperty = keyof typeof connectionClaims;

/** A connection's machine, and all that is around it. Output moves in whole parts. Input is bytes or none. */
export interface World {
  place: CachedState;
  /** Parts of the reply, by where they are. The kernel's buffer and the peer's hold one each. */
  unwritten: number;
  queued: number;
  inKernel: number;
  atPeer: number;
  /** Whether anything was written, be it a refusal or a farewell. */
  wrote: boolean;
  fin: 'none' | 'queued' | 'sent' | 'confirmed';
  /** Input on the wire, in the kernel, and held for the handler. The peer may send without end. */
  onWire: boolean;
  unread: boolean;
  held: boolean;
  /** What readers will be told behind what is held. Input that comes after that is counted and dropped. */
  inputEnd: 'none' | 'fin' | 'cut';
  peerFin: 'none' | 'sent' | 'arrived' | 'seen';
  peerReset: 'none' | 'sent' | 'arrived';
  socket: 'open' | 'closed' | 'reset';
  /** A STARTTLS handshake is under way. */
  upgrading: boolean;
  refusalDue: boolean;
  seat: 'none' | 'queue' | 'slot';
  offered: boolean;
  served: boolean;
  reported: boolean;
  /** A timeout, an abort or the peer's reset has intervened. */
  excused: boolean;
}

export function contextOf({ place }: World): ConnectionContext {
  return place.snapshot.context as ConnectionContext;
}

/** Whether output waits for the kernel. It decides which timers run, as it does in the runtime. */
export function isWaiting({ queued, fin, upgrading }: World): boolean {
  return queued > 0 || fin === 'queued' || fin === 'sent' || upgrading;
}

/** Whether more input would be `peer.unheard`: a drain has closed the connection without a word. */
export function isSilentClose(world: World): boolean {
  const { shutdown, cause } = contextOf(world);
  return shutdown && cause !== null && !world.wrote;
}

/** The events by which this side gives up its input. A FIN or a reset from the peer is not among them. */
const GIVING_UP = /^(timeout\.|close$|abort$|cut$|startTls$|peer\.unheard$)/;

/** One move in the making: a copy of the world, and what the runtime and the kernel do to it. */
export class Turn {
  readonly to: World;
  readonly breaks: ConnectionProperty[] = [];
  readonly postpones: string[] = [];
  label: string;
  losses: { input: string } | undefined;
  fires: string | undefined;
  readonly #subject: Subject<ConnectionMachineEvent>;

  constructor(subject: Subject<ConnectionMachineEvent>, from: World, label: string) {
    this.#subject = subject;
    this.to = { ...from };
    this.label = label;
  }

  /** Returns whether the machine took the event. */
  send(event: ConnectionMachineEvent | CachedTransition['event']): boolean {
    const step = this.#subject.step(this.to.place, event);
    if (step) this.take(step);
    return step !== null;
  }

  take(step: CachedTransition): void {
    const world = this.to;
    const from = world.place;
    const { event } = step.summary;
    const handshakeFailed = event === 'step.failed' || (event === 'peer.fin' && world.upgrading);
    const isOver = step.to.snapshot.status === 'done';
    if (isOver && (handshakeFailed || /^(timeout\.|abort$|cut$)/.test(event))) world.excused = true;
    if (event === 'peer.fin' && !handshakeFailed)
      this.#expect(!from.tags.writable || step.to.tags.writable, 'halfClose');
    if (from.state.startsWith('draining'))
      this.#expect(isOver || step.to.state.startsWith('draining'), 'drainEnds');

    world.place = step.to;
    this.label += ` ${describeStep(step)}`;
    this.postpones.push(...step.started.map(({ name }) => name));
    const before = { ...world };
    for (const { type } of step.actions) this.#perform(type);
    const isHalfHeader = event === 'peer.fin' && from.state.endsWith('proxyHeader');
    this.#judgeInput(
      before,
      handshakeFailed || isHalfHeader || GIVING_UP.test(event),
      event === 'peer.reset',
    );

    this.#expect(isOver === (world.socket !== 'open') && isOver === world.reported, 'releasedOnce');
    if (isOver)
      this.#expect(step.to.timers.length === 0 && world.seat === 'none' && !world.offered, 'nothingLeft');
  }

  /** A write goes straight to the kernel if that has room. */
  write(): void {
    const world = this.to;
    this.#expect(world.fin === 'none', 'finIsLast');
    world.wrote = true;
    if (world.queued + world.inKernel === 0 && world.peerReset !== 'arrived') world.inKernel++;
    else world.queued++;
  }

  /** Takes what the kernel holds. The PROXY header is used as it comes, and all else waits for a handler. */
  read(): void {
    const world = this.to;
    world.unread = false;
    world.held ||= world.inputEnd === 'none' && !world.place.state.endsWith('proxyHeader');
  }

  /** The worst case: the RST arrives at once, at a system that drops what is unread. */
  sendReset(why: string): void {
    const world = this.to;
    const lost = world.queued + world.inKernel + world.atPeer > 0;
    this.label += ` ${why}${lost ? ' The reply is lost.' : ''}`;
    this.#expect(!lost || world.excused, 'delivery');
    Object.assign(world, { socket: 'reset', queued: 0, inKernel: 0, atPeer: 0 });
  }

  /** Goes by where the bytes are, and not by the machine's context. What is held at the end goes to the work machine. */
  #judgeInput(before: World, givesUp: boolean, isReset: boolean): void {
    const { held, unread, inputEnd, peerFin, socket, excused } = this.to;
    const expect = (holds: boolean, loss: string): void => {
      if (!holds) this.losses ??= { input: loss };
      this.#expect(holds, 'input');
    };
    const isWhole = peerFin === 'seen';
    const isCutNow = inputEnd === 'cut' && before.inputEnd !== 'cut';
    expect(held || !before.held || givesUp, 'Input that the handler would take is dropped.');
    expect(!isCutNow || givesUp || (isReset && !isWhole), 'The input is cut off, though it is wanted.');
    expect(inputEnd !== 'fin' || isWhole, "The input looks whole before the peer's FIN.");
    expect(inputEnd !== 'none' || !isWhole, 'Readers are not told that the input is whole.');
    if (socket === 'open') return;
    expect(inputEnd !== 'none', 'Readers wait for ever.');
    expect(
      isWhole || excused || (socket === 'reset' && !unread),
      'What the peer still sends is never counted.',
    );
  }

  #perform(action: string): void {
    const world = this.to;
    switch (action) {
      case 'sendFin':
        this.#expect(world.fin === 'none', 'finIsLast');
        world.fin = 'queued';
        break;
      case 'closeSocket':
      case 'resetSocket':
        this.#expect(world.socket === 'open', 'releasedOnce');
        if (action === 'resetSocket') this.sendReset('The runtime sends RST.');
        else this.#close();
        break;
      case 'discardInput':
        if (world.held || world.inputEnd === 'none') Object.assign(world, { inputEnd: 'cut', held: false });
        break;
      case 'endInput':
      case 'failInput':
        if (world.inputEnd === 'none') world.inputEnd = action === 'endInput' ? 'fin' : 'cut';
        break;
      case 'sendFarewell':
        this.write();
        break;
      case 'upgrade':
        Object.assign(world, { upgrading: true, held: false });
        break;
      case 'refuse':
        world.refusalDue = true;
        break;
      case 'requestSlot':
        world.seat = 'queue';
        break;
      case 'leaveQueue':
      case 'releaseSlot':
        if (world.seat === (action === 'leaveQueue' ? 'queue' : 'slot')) world.seat = 'none';
        break;
      case 'startHandler':
        Object.assign(world, { seat: 'slot', served: true });
        break;
      case 'offerForEviction':
      case 'withdrawOffer':
        world.offered = action === 'offerForEviction';
        break;
      case 'reportOutcome':
        this.#report();
        break;
    }
  }

  #close(): void {
    const world = this.to;
    world.socket = 'closed';
    if (world.peerReset === 'arrived') return;
    if (world.unread) {
      this.sendReset('Input is unread, so the kernel sends RST.');
      return;
    }
    if (world.queued > 0) this.label += ' Queued output is dropped.';
    this.#expect(world.queued === 0 || world.excused, 'delivery');
    this.#expect(world.queued === 0 && (world.fin !== 'none' || !world.served), 'cutShows');
  }

  #report(): void {
    const world = this.to;
    const { cause, ending } = contextOf(world);
    this.#expect(
      !world.reported && world.socket !== 'open' && cause !== null && ending !== null,
      'releasedOnce',
    );
    world.reported = true;
    const bothFins = (world.fin === 'sent' || world.fin === 'confirmed') && world.peerFin === 'seen';
    if (ending === 'clean')
      this.#expect(bothFins && world.queued === 0 && world.socket === 'closed', 'trueEnding');
    if (ending === 'reset') this.#expect(world.peerReset === 'arrived', 'trueEnding');
  }

  #expect(holds: boolean | undefined, property: ConnectionProperty): void {
    if (!holds) this.breaks.push(property);
  }
}
