import type { Observable } from 'rxjs';
import type { AnyStateMachine, EventObject } from 'xstate';
import type { RefusalReason } from '../../../machines/connection.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import {
  intern,
  type Action,
  type TransitionCache,
  type Interned,
  type CachedTransition,
} from '../engine/transition-cache.js';
import type { MirrorActor } from '../engine/mirror-actor.js';
import { statesOf } from '../engine/safe-observable.js';
import { MachineRunner } from '../engine/machine-runner.js';
import { StateError } from '../../base/errors.js';
import type { ListenSettings } from './listen-options.js';
import type { Endpoint, Listener, ListenerInfo } from '../../transport/transport.js';
import type { SharedActorStatus } from '../serving/strategy.js';
import { refuse } from './admission.js';
import { ConnectionTable, type TableOwner } from './connection-table.js';
import type { PortEvent } from './event-reporter.js';
import type { Stats } from './stats-counter.js';

const ROOM = intern({ type: 'client', room: true });
const NO_ROOM = intern({ type: 'client', room: false });

/** What both kinds of acceptor are: a machine, a listening socket, and a table of its connections. */
export abstract class AcceptorBase<
  Machine extends AnyStateMachine,
  Event extends EventObject,
  State extends string,
>
  extends MachineRunner<Event>
  implements TableOwner
{
  protected readonly table: ConnectionTable;
  readonly #name: string | undefined;
  #listener: Listener | undefined;
  /** A listener that has been told to close, and hands over its backlog first. */
  #closing: Listener | undefined;
  #bound: ListenerInfo | undefined;
  #opening: Promise<void> | undefined;
  /** The client that the `client` event is about. */
  #client: ConnectionRunner | undefined;
  #actor: MirrorActor<Machine> | undefined;
  #unhookSignal: (() => void) | undefined;

  constructor(cache: TransitionCache, settings: ListenSettings) {
    super(cache, settings.clock, cache.start());
    this.#name = settings.name;
    this.table = new ConnectionTable(settings, this);
    if (this.table.actors.inspected) this.actor.getSnapshot();
  }

  abstract close(): Promise<unknown>;
  abstract onActive(runner: ConnectionRunner): void;
  protected abstract get queueLimit(): number;
  /** Does what must come first, and calls `bind`. */
  protected abstract start(): Promise<void>;
  /** A client has come from the backlog, after `stopListening`. It may have closed already. */
  protected abstract onLatecomer(runner: ConnectionRunner): void;
  /** `reset` is how many clients were still in the backlog. */
  protected abstract onPortClosed(reset: number): void;

  protected get takingBacklog(): boolean {
    return this.#closing !== undefined;
  }

  get state(): State {
    return this.current.state as State;
  }

  get state$(): Observable<State> {
    return statesOf(this, this.table.reporter);
  }

  get events$(): Observable<PortEvent<State>> {
    return this.table.reporter.events();
  }

  get stats(): Stats {
    return this.table.stats;
  }

  get listener(): ListenerInfo | undefined {
    return this.#listener && this.#bound;
  }

  get actor(): MirrorActor<Machine> {
    return (this.#actor ??= this.table.actors.mirrorAcceptor<Machine>(this, this.#name));
  }

  sharedActors(): SharedActorStatus[] {
    return this.table.strategyHost.sharedActors();
  }

  address(): Endpoint {
    if (!this.#bound) throw new StateError('The acceptor has no address before open() has resolved.');
    return this.#bound.address;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  async open(): Promise<void> {
    this.#tell({ type: 'open' });
    await this.#opening;
  }

  onClient(runner: ConnectionRunner): void {
    const room = this.table.slotTable.makeRoom(this.queueLimit, (departed) => refuse(departed, 'full'));
    this.#client = runner;
    this.send((room ? ROOM : NO_ROOM) as Interned as Interned<Event>);
    this.#client = undefined;
  }

  /** Performs the actions that both machines have. */
  protected perform({ type, params }: Action): void {
    const { table } = this;
    const client = this.#client;
    if (type === 'bind') this.#opening = this.#open();
    else if (type === 'stopListening') this.#stopListening();
    else if (type === 'activateNext') table.activate(table.slotTable.queue.first);
    else if (!client) return;
    else if (type === 'refuseClient') refuse(client, (params as { reason: RefusalReason }).reason);
    // One more to keep would leave too few descriptors for refusing the next.
    else if (table.descriptors.isNearLimit) refuse(client, 'descriptors');
    else if (type === 'queueClient') this.enqueue(client);
    else table.activate(client);
  }

  protected enqueue(client: ConnectionRunner): void {
    this.table.slotTable.enqueue(client, this.queueLimit);
  }

  protected onAcceptError(error: unknown, blame: 'peer' | 'program' = 'program'): void {
    this.table.reporter.error(error, { stage: 'accept', connection: undefined }, blame);
  }

  #tell(event: EventObject): void {
    this.send(intern(event as Event));
  }

  async #open(): Promise<void> {
    try {
      await this.start();
    } catch (error) {
      this.#tell({ type: 'bind.failed' });
      throw error;
    }
    this.#tell({ type: 'bound' });
  }

  protected async bind({ network, bind, signal }: ListenSettings): Promise<void> {
    signal?.throwIfAborted();
    const listener = await network.listen(bind, {
      onTransport: (transport) => {
        const late = this.takingBacklog;
        const runner = this.table.accept(transport);
        if (late) this.onLatecomer(runner);
      },
      onAcceptError: (error) => {
        this.onAcceptError(error);
      },
    });
    if (signal?.aborted) listener.close();
    signal?.throwIfAborted();

    this.#listener = listener;
    this.#bound = Object.freeze({ kind: listener.kind, address: listener.address, fd: listener.fd });
    const close = (): void => void this.close();
    signal?.addEventListener('abort', close);
    this.#unhookSignal = () => signal?.removeEventListener('abort', close);
  }

  #stopListening(): void {
    const listener = (this.#closing = this.#listener);
    this.#listener = undefined;
    this.#unhookSignal?.();
    const done = (): void => this.onPortClosed(this.closePort());
    if (listener?.takeBacklog) listener.takeBacklog(done);
    else done();
  }

  /** Returns how many clients that resets. */
  protected closePort(): number {
    const left = this.#closing?.leftInBacklog?.() ?? 0;
    this.#closing?.close();
    this.#closing = undefined;
    return left;
  }

  protected override onTransition({ summary }: CachedTransition): void {
    const { reporter } = this.table;
    if (summary.from !== summary.to && reporter.wants('acceptor.transition')) {
      reporter.emit({ type: 'acceptor.transition', ...summary });
    }
  }
}
