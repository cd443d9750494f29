import type { Clock } from '../base/clock.js';
import { OptionError } from '../base/errors.js';
import { fields, integer, isObject, rule, text, withMethods } from '../base/option-checks.js';
import type {
  BindOptions,
  Endpoint,
  Listener,
  ListenerEvents,
  Network,
  SocketOptions,
  Transport,
} from '../transport/transport.js';
import { checkSteps, type PeerStep } from './peer-steps.js';
import { ScriptedPeer, type SimulatedPeer } from './peer.js';
import { SimulatedTransport } from './simulated-transport.js';
import { systemError } from './system-error.js';
import { checkTcp, defaultTcp, tcpSettings, type TcpOptions, type TcpSettings } from './tcp-options.js';
import { TcpSocket } from './tcp-socket.js';

/** The options of a `SimulatedNetwork`. */
export interface SimulatedNetworkOptions {
  /** How its connections behave, unless a peer's script says otherwise. */
  tcp?: TcpOptions | undefined;
  /** Stands for the descriptor limit. Default 65,536. */
  socketLimit?: number | undefined;
}

/** A peer as plain data, which can be generated, shrunk, printed and played again. */
export interface PeerScript {
  /** What it does, in order. It reads unless paused, and it closes only if a step says so. Default: nothing. */
  steps?: readonly PeerStep[] | undefined;
  /** Where it comes from. Default `127.0.0.1`. */
  address?: string | undefined;
  /** How its connection behaves. Default: as the network's. */
  tcp?: TcpOptions | undefined;
}

const FIRST_FREE_PORT = 32_768;

export const networkChecks = { tcp: checkTcp, socketLimit: integer(2) };
const checkOptions = fields(networkChecks);
const checkClock = withMethods('now', 'setTimeout', 'defer');
const checkScript = fields({ steps: checkSteps, address: text, tcp: checkTcp });
const checkDrain = rule(
  (value) => typeof value === 'function',
  "for the step 'drain', give dial() a third argument such as () => acceptor.close()",
);
const checkTarget = rule(
  (value) => isObject(value) && typeof value.address === 'string' && typeof value.port === 'number',
  'use what address() returns',
);

function endpointOf({ path, host = '127.0.0.1', port = 0 }: SocketOptions): Endpoint {
  return path === undefined ? { address: host, port } : { address: path, port: 0 };
}

/** The network is one machine, so a port or a path is enough to find a listener. */
function keyOf({ address, port }: Endpoint): string | number {
  return port === 0 ? address : port;
}

/** TCP without sockets. Give it, with its clock, as the `network` of `listen`, `listenOnce` or `connect`. */
export class SimulatedNetwork implements Network {
  readonly #clock: Clock;
  readonly #tcp: TcpSettings;
  readonly #socketLimit: number;
  readonly #listeners = new Map<string | number, ListenerEvents>();
  #lastPort = FIRST_FREE_PORT - 1;
  #open = 0;

  constructor(clock: Clock, options: SimulatedNetworkOptions = {}) {
    checkClock(clock, 'clock');
    checkOptions(options);
    this.#clock = clock;
    this.#tcp = tcpSettings(defaultTcp, options.tcp);
    this.#socketLimit = options.socketLimit ?? 65_536;
  }

  /** How many sockets the runtime holds, listening ones included. Those of peers do not count. */
  get openSockets(): number {
    return this.#open + this.#listeners.size;
  }

  /** Starts a peer. If nobody listens at the target, its input ends in a reset. The step `drain` calls `drain`. */
  dial(target: Endpoint, script: PeerScript = {}, drain?: () => void): SimulatedPeer {
    checkTarget(target, 'target');
    checkScript(script, 'script');
    if (drain !== undefined || script.steps?.includes('drain')) checkDrain(drain, 'drain');
    const [near, far] = TcpSocket.pair(this.#clock, tcpSettings(this.#tcp, script.tcp));
    const local = this.#sourceFor(target, script.address);
    this.#clock.defer(() => this.#accept(far, [target, local]));
    return new ScriptedPeer(near, this.#clock, local, script.steps ?? [], () => drain?.());
  }

  /** For the runtime. */
  socketLimit(): number {
    return this.#socketLimit;
  }

  /** For the runtime. */
  listen(options: BindOptions, events: ListenerEvents): Promise<Listener> {
    if (options.fd !== undefined) {
      return Promise.reject(new OptionError('fd', options.fd, 'use a port or a path on a simulated network'));
    }
    const address = endpointOf(options.port === 0 ? { ...options, port: this.#freePort() } : options);
    const key = keyOf(address);
    if (this.#listeners.has(key)) return Promise.reject(systemError('listen', 'EADDRINUSE'));
    this.#listeners.set(key, events);
    const close = (): void => void this.#listeners.delete(key);
    return Promise.resolve({ kind: address.port === 0 ? 'unix' : 'tcp', address, fd: undefined, close });
  }

  /** For the runtime. */
  connect(options: SocketOptions): Transport {
    const target = endpointOf(options);
    const [near, far] = TcpSocket.pair(this.#clock, this.#tcp);
    const local = this.#sourceFor(target);
    const transport = this.#transport(near, [local, target]);
    this.#clock.defer(() => {
      const answered = this.#accept(far, [target, local]);
      this.#clock.defer(() => {
        transport.dialled(answered);
      });
    });
    return transport;
  }

  #accept(socket: TcpSocket, ends: [Endpoint, Endpoint]): boolean {
    const listener = this.#listeners.get(keyOf(ends[0]));
    if (listener) listener.onTransport(this.#transport(socket, ends));
    else socket.reset();
    return listener !== undefined;
  }

  #transport(socket: TcpSocket, ends: [Endpoint, Endpoint]): SimulatedTransport {
    this.#open++;
    return new SimulatedTransport(socket, this.#clock, ends, () => this.#open--);
  }

  #sourceFor(target: Endpoint, address = '127.0.0.1'): Endpoint {
    return target.port === 0 ? { address: '', port: 0 } : { address, port: this.#freePort() };
  }

  #freePort(): number {
    do this.#lastPort = this.#lastPort === 65_535 ? FIRST_FREE_PORT : this.#lastPort + 1;
    while (this.#listeners.has(this.#lastPort));
    return this.#lastPort;
  }
}
