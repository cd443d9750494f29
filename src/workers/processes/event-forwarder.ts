/** The way of an acceptor's events from a worker to the primary. */
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Acceptor, AcceptorEvent } from '../../core/acceptor/acceptor.js';
import { packError, unpackError, type PackedError } from '../pool/packed-error.js';
import { isNotable, type PlainEvent } from './cluster-event.js';

/** Which events the primary's subscribers want. */
export type Interest = 'none' | 'notable' | 'all';

/** An event, with its error apart. */
export type PackedEvent = readonly [event: PlainEvent, error?: PackedError];

/** Milliseconds between two batches, at least. */
const PAUSE = 50;
/** A batch holds so many notable events and so many others, so that the others cannot crowd the notable ones out. */
const BATCH = { notable: 500, other: 2000 };

/** `events$` would make the acceptor build every event. A diagnostics channel costs only its own. */
const NOTABLE_CHANNELS = ['connection.refused', 'connection.closed', 'connection.discarded', 'error'].map(
  (type) => `lastword:${type}`,
);

function plain(event: AcceptorEvent): PlainEvent {
  if (!('connection' in event)) return event;
  const { connection, ...rest } = event;
  return { ...rest, ...(connection && { id: connection.id, remote: connection.remote }) } as PlainEvent;
}

/** Gives the events of an acceptor that a log would want, until the returned function is called. */
export function watchNotable(acceptor: Acceptor, take: (event: PlainEvent) => void): () => void {
  const onPublished = (message: unknown): void => {
    const { acceptor: source, ...published } = message as AcceptorEvent & { acceptor: unknown };
    if (source === acceptor && isNotable(published as PlainEvent)) take(plain(published));
  };
  for (const name of NOTABLE_CHANNELS) subscribe(name, onPublished);
  return () => {
    for (const name of NOTABLE_CHANNELS) unsubscribe(name, onPublished);
  };
}

function withError(event: PlainEvent, error: unknown): PlainEvent {
  if (event.type === 'connection.closed') return { ...event, outcome: { ...event.outcome, error } };
  return event.type === 'error' ? { ...event, error } : event;
}

function pack(event: PlainEvent): PackedEvent {
  const holder = event.type === 'connection.closed' ? event.outcome : event;
  return 'error' in holder ? [withError(event, undefined), packError(holder.error)] : [event];
}

export function unpackEvent([event, error]: PackedEvent): PlainEvent {
  return error ? withError(event, unpackError(error)) : event;
}

/** Sends events in batches, one at a time. What does not fit into the next batch is counted and dropped. */
export class EventForwarder {
  readonly #acceptor: Acceptor;
  readonly #send: (events: readonly PackedEvent[], dropped: number) => void;
  #stopWatching: (() => void) | undefined;
  #batch: PackedEvent[] = [];
  #room = { ...BATCH };
  #dropped = 0;
  /** A batch is about to leave, or the primary has not yet taken the last. */
  #busy = false;

  constructor(acceptor: Acceptor, send: (events: readonly PackedEvent[], dropped: number) => void) {
    this.#acceptor = acceptor;
    this.#send = send;
  }

  watch(interest: Interest): void {
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    if (interest === 'all') {
      const subscription = this.#acceptor.events$.subscribe((event) => this.#add(plain(event)));
      this.#stopWatching = () => subscription.unsubscribe();
    } else if (interest === 'notable') {
      this.#stopWatching = watchNotable(this.#acceptor, (event) => this.#add(event));
    }
  }

  /** The primary has taken a batch. */
  onTaken(): void {
    setTimeout(() => this.flush(), PAUSE);
  }

  flush(): void {
    const [batch, dropped] = [this.#batch, this.#dropped];
    this.#batch = [];
    this.#room = { ...BATCH };
    this.#dropped = 0;
    this.#busy = batch.length > 0;
    if (!this.#busy) return;
    try {
      this.#send(batch, dropped);
    } catch {
      // An error held something that the channel cannot carry.
      this.#send([], dropped + batch.length);
    }
  }

  #add(event: PlainEvent): void {
    if (this.#room[isNotable(event) ? 'notable' : 'other']-- > 0) this.#batch.push(pack(event));
    else this.#dropped++;
    if (!this.#busy) setImmediate(() => this.flush());
    this.#busy = true;
  }
}
