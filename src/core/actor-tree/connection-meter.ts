import type { AnyStateMachine, InspectionEvent } from 'xstate';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { codeOf, OptionError } from '../../base/errors.js';
import type { Endpoint } from '../../transport/transport.js';

/** How many characters of an error or a name are kept. */
const LONGEST_TEXT = 300;

/** What a connection's machine does not know. */
export interface Reading {
  readonly id: number;
  readonly side: 'server' | 'client';
  readonly remote: Endpoint;
  readonly local: Endpoint;
  /** The version, and the name that the client asked for. */
  readonly tls: string | undefined;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  readonly bytesDiscarded: number;
  /** Queued now, or dropped at the close. */
  readonly bytesUnsent: number;
  /** How many things wait for its protocol machine. */
  readonly waiting: number;
  readonly error?: string | undefined;
}

/** Reads a connection's addresses and byte counts. It lets go of the connection once that has closed. */
export class ConnectionMeter {
  #source: ConnectionRunner | Reading;

  constructor(runner: ConnectionRunner) {
    this.#source = runner;
  }

  read(): Reading {
    const runner = this.#source;
    if (!('inbox' in runner)) return runner;
    const { id, remote, local, tls, inbox, outbox } = runner;
    const closed = runner.current.snapshot.status === 'done';
    const reading = {
      id,
      side: runner.owner.side,
      remote,
      local,
      tls: tls && clipped(`${tls.protocol} ${tls.servername ?? ''}`.trim()),
      bytesRead: inbox.received,
      bytesWritten: outbox.written,
      bytesDiscarded: inbox.discarded,
      bytesUnsent: outbox.queued,
      waiting: closed ? 0 : (runner.protocol?.waiting ?? 0),
      error: closed ? errorText(runner.outcome().error) : undefined,
    };
    if (closed) this.#source = reading;
    return reading;
  }
}

/** One of an acceptor's shared actors, as its supervisor knows it. */
export interface SharedReading {
  readonly name: string;
  readonly status: string;
  /** Its dotted state, if it is a machine. */
  readonly state: string | undefined;
  readonly restarts: number;
  readonly error: unknown;
}

/** What an acceptor's machine does not know. */
export interface AcceptorReading {
  readonly address: Endpoint | undefined;
  /** Reads them as they are at the call. It does not keep the acceptor alive. */
  readonly sharedActors: () => readonly SharedReading[];
}

/** What the local viewer needs beside a snapshot event. It is kept apart, so that events stay as XState shapes them. */
export interface Detail {
  /** When it happened, by `performance.now()`. It may be delivered later. */
  readonly at: number;
  /** The actions of the transition. */
  readonly actions: readonly string[];
  /** Set for a connection. */
  readonly connection?: { readonly meter: ConnectionMeter; readonly reading: Reading } | undefined;
  /** Set for an acceptor. */
  readonly acceptor?: AcceptorReading | undefined;
  /** Set for a user's actor that runs a machine. */
  readonly machine?: AnyStateMachine | undefined;
}

/** Not a WeakMap, whose table would keep the size of all the events between two collections: megabytes. */
const DETAIL = Symbol('detail');

/** Gives a snapshot event its detail, which no copy or JSON of the event has. */
export function setDetail(event: InspectionEvent, detail: Detail): void {
  Object.defineProperty(event, DETAIL, { value: detail });
}

export function detailOf(event: InspectionEvent): Detail | undefined {
  return (event as { [DETAIL]?: Detail })[DETAIL];
}

/** An error as the viewer may show it. It never throws, though an error's fields may hold anything. */
export function errorText(error: unknown): string | undefined {
  try {
    return textOf(error);
  } catch {
    return 'An error that cannot be shown as text';
  }
}

function textOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return error === undefined ? undefined : `A thrown ${typeof error}`;
  // Its message shows the value, which may be a payload.
  if (error instanceof OptionError) return clipped(`${error.code}: Invalid ${error.option}`);
  const code = codeOf(error);
  return clipped(`${typeof code === 'string' ? code : error.name}: ${error.message}`);
}

/** Through a Buffer, because a slice of a string keeps the whole string alive. */
export function clipped(text: string): string {
  return Buffer.from(text.slice(0, LONGEST_TEXT)).toString();
}
