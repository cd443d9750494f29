import type { InspectionEvent, Observer } from 'xstate';
import { connectionDelays, type FarewellCause } from '../../../machines/connection.js';
import type { Chunk, Connection, FaultSite } from './connection.js';
import { logFault } from './fault-log.js';
import { systemClock, type Clock } from '../../base/clock.js';
import { nodeNetwork } from '../../transport/node-network.js';
import type { Network } from '../../transport/transport.js';
import {
  boolean,
  callback,
  chunkOrCallback,
  duration,
  durationOrOff,
  fields,
  isObject,
  limit,
  oneOf,
  rule,
  withMethods,
} from '../../base/option-checks.js';

/** A connection's timeouts, in milliseconds. */
export interface Timeouts {
  /** For the PROXY header, the TLS handshake and `admit` together, and for STARTTLS. Default 10,000. */
  handshake?: number | undefined;
  /** Without traffic in either direction. Default `Infinity`: off. */
  idle?: number | undefined;
  /** Without input, whatever is written meanwhile. It rests while we do not read. Default `Infinity`: off. */
  read?: number | undefined;
  /** From a message's first byte to its last. Default `Infinity`: off. */
  frame?: number | undefined;
  /** Without progress while there is something to write. Default 60,000. */
  write?: number | undefined;
  /** Without a write or a read after the peer's FIN. Default 60,000; `Infinity` turns it off. */
  halfClosed?: number | undefined;
  /** Without input while lingering. Default 5,000. */
  lingerIdle?: number | undefined;
  /** Lingering in all. Default 30,000. */
  linger?: number | undefined;
}

/** What XState's `createActor` takes as `inspect`. */
export type Inspect = Observer<InspectionEvent> | ((event: InspectionEvent) => void);

/** The options that accepted and outgoing connections share. */
export interface ConnectionOptions {
  /** Turns Nagle's algorithm off. Default `true`. */
  noDelay?: boolean | undefined;
  /** Sends TCP keep-alive probes. Default `true`. */
  keepAlive?: boolean | undefined;
  /** Milliseconds of silence before the first probe. Default 60,000. */
  keepAliveInitialDelay?: number | undefined;
  timeouts?: Timeouts | undefined;
  /** A write that finds more bytes than this queued resets the connection. Default 64 MiB. */
  maxOutput?: number | undefined;
  /** Sent before a lingering close when `idle`, `read` or `frame` runs out. Default: none, and they reset. */
  farewell?: Chunk | ((connection: Connection, cause: FarewellCause) => Chunk | undefined) | undefined;
  /** How a connection ends whose reply fails after it has begun. Default `'close'`: what was written arrives. */
  onFailure?: 'close' | 'reset' | undefined;
  /** Told once of each throw or rejection in your code. By default it prints to standard error. */
  onError?: ((error: unknown, site: FaultSite) => void) | undefined;
  /** An XState inspection observer or function. Default: none. */
  inspect?: Inspect | undefined;
  /** Where sockets come from. Default: node:net. */
  network?: Network | undefined;
  /** Where time comes from. Default: the system's timers. */
  clock?: Clock | undefined;
}

/** Every delay of the connection machine. */
export type Delays = Readonly<typeof connectionDelays>;

/** What a connection does at its limits. */
export interface Policy {
  readonly maxOutput: number;
  /** Whether `maxOutput` was given, and is not the default. */
  readonly limitsOutput: boolean;
  readonly farewell: ConnectionOptions['farewell'];
  readonly onFailure: 'close' | 'reset';
}

export const defaultPolicy: Policy = {
  maxOutput: 64 * 1024 * 1024,
  limitsOutput: false,
  farewell: undefined,
  onFailure: 'close',
};

export const policyChecks = {
  maxOutput: limit,
  farewell: chunkOrCallback,
  onFailure: oneOf('close', 'reset'),
};

export const connectionChecks = {
  ...policyChecks,
  noDelay: boolean,
  keepAlive: boolean,
  keepAliveInitialDelay: duration,
  timeouts: fields({
    handshake: duration,
    idle: durationOrOff,
    read: durationOrOff,
    frame: durationOrOff,
    write: duration,
    halfClosed: durationOrOff,
    lingerIdle: duration,
    linger: duration,
  }),
  onError: callback,
  inspect: rule((value) => typeof value === 'function' || isObject(value), 'use a function or an observer'),
  network: withMethods('socketLimit', 'listen', 'connect'),
  clock: withMethods('now', 'setTimeout', 'clearTimeout', 'defer'),
};

/** Fills in the defaults. */
export function connectionSettings(options: ConnectionOptions) {
  const { timeouts = {} } = options;
  const delays: Delays = {
    handshake: timeouts.handshake ?? connectionDelays.handshake,
    queue: connectionDelays.queue,
    idle: timeouts.idle ?? Infinity,
    read: timeouts.read ?? Infinity,
    frame: timeouts.frame ?? Infinity,
    write: timeouts.write ?? connectionDelays.write,
    halfClosed: timeouts.halfClosed ?? connectionDelays.halfClosed,
    lingerIdle: timeouts.lingerIdle ?? connectionDelays.lingerIdle,
    linger: timeouts.linger ?? connectionDelays.linger,
  };
  const policy: Policy = {
    maxOutput: options.maxOutput ?? defaultPolicy.maxOutput,
    limitsOutput: options.maxOutput !== undefined,
    farewell: options.farewell,
    onFailure: options.onFailure ?? defaultPolicy.onFailure,
  };
  return {
    delays,
    policy,
    socket: {
      noDelay: options.noDelay ?? true,
      keepAlive: (options.keepAlive ?? true) && (options.keepAliveInitialDelay ?? 60_000),
    },
    onError: options.onError ?? logFault,
    inspect: options.inspect,
    network: options.network ?? nodeNetwork,
    clock: options.clock ?? systemClock,
  };
}
