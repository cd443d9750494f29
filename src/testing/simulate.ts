import type { Acceptor } from '../core/acceptor/acceptor.js';
import { listen } from '../core/acceptor/listen.js';
import type { Connection, ConnectionState, Outcome } from '../core/connection/connection.js';
import { channelOf } from '../core/connection/handler-channel.js';
import { isHandlerSource, type HandlerSource } from '../core/serving/strategy.js';
import { acceptorChecks, type AcceptorOptions } from '../core/acceptor/acceptor-options.js';
import { fields, rule } from '../base/option-checks.js';
import type { Endpoint } from '../transport/transport.js';
import { RunningMachines } from './machine-timers.js';
import { ScriptedPeer, type SimulatedPeer } from './peer.js';
import {
  networkChecks,
  SimulatedNetwork,
  type PeerScript,
  type SimulatedNetworkOptions,
} from './simulated-network.js';
import { VirtualClock } from './virtual-clock.js';
import { explainTimers } from './watchdog.js';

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
  /** The state of the connection's protocol machine, or its last one. Other handlers have none. */
  readonly protocolState: string | undefined;
  /** The states that its protocol machine has been in, in order. */
  readonly protocolStates: readonly string[];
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

class Observations {
  connection: Connection | undefined;
  states: ConnectionState[] = [];
  protocolState: string | undefined;
  protocolStates: string[] = [];
  outcome: Outcome | undefined;
}

const STATES_SHOWN = 8;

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
  const peers = new WeakMap<Endpoint, Observations>();
  const observed = (connection: Connection | undefined): Observations | undefined =>
    connection && peers.get(channelOf(connection).socketPeer);
  const machines = new RunningMachines((connection) => {
    const peer = observed(connection);
    return peer instanceof ScriptedPeer && peer.readsOn;
  });
  explainTimers(clock, machines);
  const acceptor = await listen({
    ...rest,
    port: rest.port ?? (rest.path === undefined ? 0 : undefined),
    onError:
      rest.onError ?? ((error, { connection }) => faults.push(withStates(error, observed(connection)))),
    network,
    clock,
  });
  observe(acceptor, observed, machines);
  const raiseFault = (): void => {
    if (faults.length > 0) throw faults.shift();
  };
  const drain = (): void => void acceptor.close();
  return {
    acceptor,
    clock,
    network,
    dial(script) {
      const peer = Object.assign(network.dial(acceptor.address(), script, drain), new Observations());
      peers.set(peer.local, peer);
      return peer;
    },
    advance: (ms) => clock.advance(ms).then(raiseFault),
    run: () => clock.run().then(raiseFault),
  };
}

/** Ends a fault's stack with where its protocol machine was. The message stays as it is, because tests compare it. */
function withStates(error: unknown, peer: Observations | undefined): unknown {
  const states = peer?.protocolStates ?? [];
  if (!(error instanceof Error) || typeof error.stack !== 'string' || states.length === 0) return error;
  const way = [...(states.length > STATES_SHOWN ? ['…'] : []), ...states.slice(-STATES_SHOWN)].join(' → ');
  const stack = error.stack.replace(/\n {4}at the protocol state .*/, '');
  Reflect.set(error, 'stack', `${stack}\n    at the protocol state ${peer?.protocolState ?? ''} (${way})`);
  return error;
}

/** Fills in the observations of each peer, which is known by the very object that is its address. */
function observe(
  acceptor: Acceptor,
  observed: (connection: Connection) => Observations | undefined,
  machines: RunningMachines,
): void {
  acceptor.events$.subscribe((event) => {
    const connection = 'connection' in event ? event.connection : undefined;
    const peer = connection && observed(connection);
    if (!connection || !peer) return;
    if (event.type === 'connection.accepted') {
      peer.connection = connection;
      peer.states.push(connection.state);
      machines.watch(connection);
      connection.protocolState$.subscribe((state) => peer.protocolStates.push((peer.protocolState = state)));
    } else if (event.type === 'connection.transition') {
      // Its first steps were taken before anyone heard that it was accepted.
      if (peer.states.at(-1) !== event.from) peer.states = [event.from];
      if (event.from !== event.to) peer.states.push(event.to);
    } else if (event.type === 'connection.closed') {
      peer.outcome = event.outcome;
    }
  });
}
