import { LONGEST_DELAY, systemClock, type Clock } from '../../base/clock.js';
import { OptionError, StateError } from '../../base/errors.js';
import type { AcceptorUpdate } from '../../core/acceptor/acceptor-options.js';
import { AcceptorRunner } from '../../core/acceptor/acceptor-runner.js';
import type { Acceptor, AcceptorDump, CloseOptions, DrainResult } from '../../core/acceptor/acceptor.js';
import type { ListenSettings } from '../../core/acceptor/listen-options.js';
import type { Stats } from '../../core/acceptor/stats-counter.js';
import type { Connection } from '../../core/connection/connection.js';
import type { ListenerEvents } from '../../transport/transport.js';
import { checkAdoptOptions, meteringOption, type AdoptOptions } from './adopt-options.js';
import { ClientHandover } from './client-handover.js';
import type { Goodbye } from './goodbye.js';
import type { ListenHandle, NodeServer } from './node-internals.js';
import { ServerListener } from './server-listener.js';

/** As on Node, only the server and its sockets keep the process alive, and not once they are `unref`ed. */
const clock: Clock = { ...systemClock, setTimeout: (task, ms) => setTimeout(task, ms).unref() };

const isOpen = ({ state }: Acceptor): boolean => state !== 'closed';

/** The acceptor behind an adopted server. It opens when the server listens, and drains when the server closes. */
export class AdoptedAcceptor extends AcceptorRunner {
  readonly #server: NodeServer;
  readonly #handover: ClientHandover;
  readonly #goodbye: Goodbye;
  /** The server's earlier acceptors whose connections may still be open. Each may be of another copy of the package. */
  #earlier: Acceptor[] = [];
  /** Whether the server's next `listen` belongs to a later acceptor. */
  #replaced = false;
  #listener: ServerListener | undefined;
  #events: ListenerEvents | undefined;

  constructor(server: NodeServer, options: AdoptOptions, goodbye: Goodbye) {
    const handover = new ClientHandover(server, options);
    // Node has neither timeout. With lent sockets, `write` bounds only a refusal.
    const { halfClosed = Infinity, write = handover.meters ? LONGEST_DELAY : undefined } =
      options.timeouts ?? {};
    const handler = (connection: Connection): void => this.#take(connection);
    super({
      ...options,
      port: 0,
      clock,
      timeouts: { ...options.timeouts, halfClosed, write },
      handler: { start: () => handover.start(), make: () => handler, stop: () => handover.stop() },
    });
    this.#server = server;
    this.#handover = handover;
    this.#goodbye = goodbye;
  }

  /** As `update` has left them. */
  get options(): AdoptOptions {
    return this.#handover.options;
  }

  override get stats(): Stats {
    this.#handover.review();
    return super.stats;
  }

  override dump(): AcceptorDump {
    this.#handover.review();
    return super.dump();
  }

  override open(): Promise<void> {
    return Promise.reject(new StateError("An adopted server's acceptor opens with the server's own listen."));
  }

  /** Call when the server has begun to listen on this handle. */
  openOn(handle: ListenHandle): void {
    const listener = new ServerListener(this.#server, handle, () => {
      this.#handover.onServerClosed();
      void this.#windDown();
    });
    this.#listener = listener;
    super.open().then(
      () =>
        listener.start((client) => this.#events?.onTransport(this.#handover.transportOf(client, listener))),
      // Its signal had aborted.
      () => listener.close(),
    );
  }

  /** The acceptor for the server's next `listen`. */
  successor(): AdoptedAcceptor {
    const next = new AdoptedAcceptor(this.#server, this.options, this.#goodbye);
    next.cover(this.#passOn());
    return next;
  }

  /** From now on, `close` drains these too. */
  cover(earlier: readonly Acceptor[]): void {
    this.#earlier.push(...earlier);
  }

  /** Gives the server its clients back. Returns the acceptors of the connections so far, which go on to their end. */
  release(): Acceptor[] {
    this.#listener?.release();
    void this.#windDown();
    return this.#passOn();
  }

  override close(options?: CloseOptions): Promise<DrainResult> {
    const own = super.close(options);
    // As Node's own `close` does, or the server would begin to listen behind its drain.
    if (!this.#server.listening && !this.#replaced) this.#server._listeningId++;
    if (this.state === 'draining') {
      this.#goodbye.start(this);
      void this.#windDown().then(() => this.#goodbye.stop(this));
    }
    const earlier = this.#earlier.filter(isOpen).map((acceptor) => acceptor.close(options));
    return Promise.all([own, ...earlier]).then((results) =>
      results.reduce((a, b) => ({ finished: a.finished + b.finished, cut: a.cut + b.cut })),
    );
  }

  override suspend(options?: { connections?: boolean | undefined }): void {
    if (options?.connections === true && !this.#handover.meters)
      throw new OptionError('connections', true, "leave it out, and pause the server's sockets yourself");
    super.suspend(options);
  }

  override update(changes: AcceptorUpdate): void {
    checkAdoptOptions(this.#server, changes);
    const metering = this.#handover.meters ? undefined : meteringOption(changes);
    if (metering)
      throw new OptionError(metering, '…', 'give it to adopt, which then lets the runtime see the bytes');
    super.update(changes);
    const { options } = this;
    this.#handover.options = {
      ...options,
      ...changes,
      timeouts: { ...options.timeouts, ...changes.timeouts },
      queue: { ...options.queue, ...changes.queue },
    };
  }

  /** The settings keep node:net's network, so that all acceptors share one count of descriptors. */
  protected override bind(settings: ListenSettings): Promise<void> {
    const listen = (_: unknown, events: ListenerEvents): Promise<ServerListener> => {
      this.#events = events;
      return this.#listener ? Promise.resolve(this.#listener) : this.open().then();
    };
    return super.bind({ ...settings, network: { ...settings.network, listen } });
  }

  #take(connection: Connection): void {
    if (this.#listener) this.#handover.take(connection, this.#listener);
  }

  #passOn(): Acceptor[] {
    this.#replaced = true;
    return [this, ...this.#earlier.splice(0)].filter(isOpen);
  }

  /** Node's `close` has no deadline, and says no goodbye. */
  #windDown(): Promise<DrainResult> {
    return super.close({ timeout: Number.MAX_SAFE_INTEGER });
  }
}
