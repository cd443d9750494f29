import type { ConnectionState, Outcome } from '../core/connection/connection.js';
import { StateError } from '../base/errors.js';
import type { HandlerSource } from '../core/serving/strategy.js';
import type { SimulatedPeer } from './peer.js';
import { simulate, type SimulationOptions } from './simulate.js';
import type { PeerScript } from './simulated-network.js';

/** What one peer read, and how its connection went. */
export interface PlayResult extends Pick<SimulatedPeer, 'bytes' | 'text' | 'ended' | 'writeFailed'> {
  /** The states that the connection was in, in order. */
  readonly states: readonly ConnectionState[];
  /** The last state of its protocol machine. Other handlers have none. */
  readonly protocolState: string | undefined;
  /** The states that its protocol machine was in, in order. */
  readonly protocolStates: readonly string[];
  readonly outcome: Outcome;
}

/**
 * Plays one peer against a handler until nothing waits, then closes the acceptor. Without an `onError`, it rejects
 * with a fault of the handler.
 *
 * @example
 * const { text, outcome } = await play(handler, { steps: [{ write: 'PING\n' }, 'end'] });
 */
export async function play(
  server: HandlerSource | SimulationOptions,
  script: PeerScript,
): Promise<PlayResult> {
  const simulation = await simulate(server);
  const peer = simulation.dial(script);
  try {
    await simulation.run();
  } finally {
    void simulation.acceptor.close();
  }
  await simulation.run();
  const { bytes, text, ended, writeFailed, states, protocolState, protocolStates, outcome } = peer;
  if (!outcome) throw new StateError('The acceptor closed before it had accepted the peer.');
  return { bytes, text, ended, writeFailed, states, protocolState, protocolStates, outcome };
}
