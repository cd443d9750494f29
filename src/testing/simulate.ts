import type { Acceptor } from '../core/acceptor/acceptor.js';
import { listen } from '../core/acceptor/listen.js';
import type { Connection, ConnectionState, Outcome } from '../core/connection/connection.js';
import { channelOf } from '../core/connection/handler-channel.js';
import { isHandlerSource, type HandlerSource } from '../core/serving/strategy.js';
import { acceptorChecks, type AcceptorOptions } from '../core/acceptor/acceptor-options.js';
import { fields, rule } from '../base/option-checks.js';
import type { Endpoint } from '../transport/transport.js';
import type { SimulatedPeer } from './peer.js';
import {
  networkChecks,
  SimulatedNetwork,
  type PeerScript,
  type SimulatedNetworkOptions,
} from './simulated-network.js';
import { VirtualClock } from './virtual-clock.js';

/** The options of `listen`, and those of the network. `port` defaults to 0. */
export interface SimulationOptions
  extends Omit<AcceptorOptions, 'network' | 'clock' | 'tls' | 'fd'>, SimulatedNetworkOptions {
  /** Give one if your handler's fakes need it. Default: a new one. */
  clock?: VirtualClock | undefined;
}

/** A peer, with the server's side of its connection. */
export interface ObservedPeer extends SimulatedPeer {
  /** What the handler was or will be given. Set once the clock has moved and the peer is accepted. */
  readonly connection: Connection | undefined;
  /** The states that the connection has been in, in order. */
  readonly states: readonly ConnectionState[];
  /** Set once the connection has closed. */
  readonly outcome: Outcome | undefined;
}

/** A real acceptor on a simulated network. Nothing happens unless the clock moves, and nothing needs closing. */
export interface Simulation {
  readonly acceptor: Acceptor;
  readonly clock: VirtualClock;
  readonly network: SimulatedNetwork;
  /** Starts a peer. */
  dial(script?: PeerScript): ObservedPeer;
  /** Moves the clock by some milliseconds (default 0). Without an `onError`, it rejects with a handler's fault. */
  advance(ms?: number): Promise<void>;
  /** Moves the clock until nothing waits. Without an `onError`, it rejects with a handler's fault. */
  run(): Promise<void>;
}

interface Observations {
  connection: Connection | undefined;
  states: ConnectionState[];
  outcome: Outcome | undefined;
}

const never = (mend: string) => rule(() => false, mend);
const checkOptions = fields({
  ...acceptorChecks,
  ...networkChecks,
  clock: rule((value) => value instanceof VirtualClock, 'use a VirtualClock'),
  network: never('leave it out, or give a SimulatedNetwork to listen()'),
  tls: never('leave it out: the simulated network has no TLS'),
});

/**
 * Runs a handler with no sockets and no real time.
 *
 * @example
 * const server = await simulate((connection) => connection.data$);
 * const peer = server.dial({ steps: [{ write: 'hello' }, 'end'] });
 * await server.run();
 * assert.equal(peer.text, 'hello');
 */
export async function simulate(server: HandlerSource | SimulationOptions): Promise<Simulation> {
  const options = isHandlerSource(server) ? { handler: server } : server;
  checkOptions(options);
  const { tcp, socketLimit, clock = new VirtualClock(), ...rest }: SimulationOptions = options;
  const network = new SimulatedNetwork(clock, { tcp, socketLimit });
  const faults: unknown[] = [];
  const acceptor = await listen({
    ...rest,
    port: rest.port ?? (rest.path === undefined ? 0 : undefined),
    onError: rest.onError ?? ((error) => faults.push(error)),
    network,
    clock,
  });
  const peers = observe(acceptor);
  const raiseFault = (): void => {
    if (faults.length > 0) throw faults.shift();
  };
  return {
    acceptor,
    clock,
    network,
    dial(script) {
      const unseen: Observations = { connection: undefined, states: [], outcome: undefined };
      const peer = Object.assign(network.dial(acceptor.address(), script), unseen);
      peers.set(peer.local, peer);
      return peer;
    },
    advance: (ms) => clock.advance(ms).then(raiseFault),
    run: () => clock.run().then(raiseFault),
  };
}

/** Fills in the observations of each peer that is put in the map, under the very object that is its address. */
function observe(acceptor: Acceptor): WeakMap<Endpoint, Observations> {
  const peers = new WeakMap<Endpoint, Observations>();
  acceptor.events$.subscribe((event) => {
    const connection = 'connection' in event ? event.connection : undefined;
    const peer = connection && peers.get(channelOf(connection).socketPeer);
    if (!peer) return;
    if (event.type === 'connection.accepted') {
      peer.connection = connection;
      peer.states.push(connection.state);
    } else if (event.type === 'connection.transition') {
      // Its first steps were taken before anyone heard that it was accepted.
      if (peer.states.at(-1) !== event.from) peer.states = [event.from];
      if (event.from !== event.to) peer.states.push(event.to);
    } else if (event.type === 'connection.closed') {
      peer.outcome = event.outcome;
    }
  });
  return peers;
}
