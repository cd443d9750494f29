import type { InspectionEvent } from 'xstate';
import type { Link } from '../connection/link.js';
import { codeOf, OptionError } from '../errors.js';
import type { Endpoint } from '../transport/transport.js';

/** How many characters of an error or a server name are kept. */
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
  readonly error?: string | undefined;
}

/** Reads a connection's addresses and byte counts. It lets go of the connection once that has closed. */
export class Gauge {
  #source: Link | Reading;

  constructor(link: Link) {
    this.#source = link;
  }

  read(): Reading {
    const link = this.#source;
    if (!('inbox' in link)) return link;
    const { id, remote, local, tls, inbox, outbox } = link;
    const closed = link.place.snapshot.status === 'done';
    const reading = {
      id,
      side: link.owner.side,
      remote,
      local,
      tls: tls && clipped(`${tls.protocol} ${tls.servername ?? ''}`.trim()),
      bytesRead: inbox.received,
      bytesWritten: outbox.written,
      bytesDiscarded: inbox.discarded,
      bytesUnsent: outbox.queued,
      error: closed ? errorText(link.outcome().error) : undefined,
    };
    if (closed) this.#source = reading;
    return reading;
  }
}

/** What the local viewer needs beside a snapshot event. It is kept apart, so that events stay as XState shapes them. */
export interface Detail {
  /** When it happened, by `performance.now()`. It may be delivered later. */
  readonly at: number;
  /** The actions of the step. */
  readonly actions: readonly string[];
  /** Set for a connection. */
  readonly connection?: { readonly gauge: Gauge; readonly reading: Reading } | undefined;
  /** Set for an acceptor. */
  readonly acceptor?: { readonly address: Endpoint | undefined } | undefined;
}

/** The detail of each snapshot event. */
export const details = new WeakMap<InspectionEvent, Detail>();

function errorText(error: unknown): string | undefined {
  if (!(error instanceof Error)) return error === undefined ? undefined : `A thrown ${typeof error}`;
  // Its message shows the value, which may be a payload.
  if (error instanceof OptionError) return clipped(`${error.code}: Invalid ${error.option}`);
  const code = codeOf(error);
  return clipped(`${typeof code === 'string' ? code : error.name}: ${error.message}`);
}

/** Through a Buffer, because a slice of a string keeps the whole string alive. */
function clipped(text: string): string {
  return Buffer.from(text.slice(0, LONGEST_TEXT)).toString();
}
