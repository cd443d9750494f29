import type { Observable } from 'rxjs';
import type { AnyStateMachine, EventObject } from 'xstate';
import type { RefusalReason } from '../../machines/connection.js';
import type { Link } from '../connection/link.js';
import { intern, type Action, type Chart, type Interned, type Step } from '../engine/chart.js';
import type { Follower } from '../engine/follower.js';
import { statesOf } from '../engine/guarded.js';
import { Runner } from '../engine/runner.js';
import { StateError } from '../errors.js';
import type { ListenSettings } from '../options/listen-options.js';
import type { Endpoint, Listener, ListenerInfo } from '../transport/transport.js';
import { refuse } from './admission.js';
import { Intake, type Desk } from './intake.js';
import type { PortEvent } from './reporter.js';
import type { Stats } from './tally.js';

const ROOM = intern({ type: 'client', room: true });
const NO_ROOM = intern({ type: 'client', room: false });

/** What both kinds of acceptor are: a machine, a listening socket, and an intake of its clients. */
export abstract class Port<Machine extends AnyStateMachine, Event extends EventObject, State extends string>
  extends Runner<Event>
  implements Desk
{
  protected readonly intake: Intake;
  readonly #name: string | undefined;
  #listener: Listener | undefined;
  /** A listener that has been told to close, and hands over its backlog first. */
  #closing: Listener | undefined;
  #bound: ListenerInfo | undefined;
  #opening: Promise<void> | undefined;
  /** The client that the `client` event is about. */
  #client: Link | undefined;
  #actor: Follower<Machine> | undefined;
  #unhookSignal: (() => void) | undefined;

  constructor(chart: Chart, settings: ListenSettings) {
    super(chart, settings.clock, chart.start());
    this.#name = settings.name;
    this.intake = new Intake(settings, this, this);
    if (this.intake.actors.inspected) this.actor.getSnapshot();
  }

  abstract close(): Promise<unknown>;
  abstract onActive(link: Link): void;
  protected abstract get queueLimit(): number;
  /** Does what must come first, and calls `bind`. */
  protected abstract start(): Promise<void>;
  /** A client has come from the backlog, after `stopListening`. It may have closed already. */
  protected abstract onLatecomer(link: Link): void;
  /** `reset` is how many clients were still in the backlog. */
  protected abstract onPortClosed(reset: number): void;

  protected get takingBacklog(): boolean {
    return this.#closing !== undefined;
  }

  get state(): State {
    return this.place.state as State;
  }

  get state$(): Observable<State> {
    return statesOf(this, this.intake.reporter);
  }

  get events$(): Observable<PortEvent<State>> {
    return this.intake.reporter.events();
  }

  get stats(): Stats {
    return this.intake.stats;
  }

  get listener(): ListenerInfo | undefined {
    return this.#listener && this.#bound;
  }

  get actor(): Follower<Machine> {
    return (this.#actor ??= this.intake.actors.followAcceptor<Machine>(this, this.#name));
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

  onClient(link: Link): void {
    const room = this.intake.seating.makeRoom(this.queueLimit, (departed) => refuse(departed, 'full'));
    this.#client = link;
    this.send((room ? ROOM : NO_ROOM) as Interned as Interned<Event>);
    this.#client = undefined;
  }

  /** Performs the actions that both machines have. */
  protected perform({ type, params }: Action): void {
    const { intake } = this;
    const client = this.#client;
    if (type === 'bind') this.#opening = this.#open();
    else if (type === 'stopListening') this.#stopListening();
    else if (type === 'activateNext') intake.activate(intake.seating.queue.first);
    else if (!client) return;
    else if (type === 'refuseClient') refuse(client, (params as { reason: RefusalReason }).reason);
    // One more to keep would leave too few descriptors for refusing the next.
    else if (intake.descriptors.strained) refuse(client, 'descriptors');
    else if (type === 'queueClient') this.enqueue(client);
    else intake.activate(client);
  }

  protected enqueue(client: Link): void {
    this.intake.seating.enqueue(client, this.queueLimit);
  }

  protected onAcceptError(error: unknown, blame: 'peer' | 'program' = 'program'): void {
    this.intake.reporter.error(error, { stage: 'accept', connection: undefined }, blame);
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
        const link = this.intake.accept(transport);
        if (late) this.onLatecomer(link);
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

  protected override stepping({ transition }: Step): void {
    const { reporter } = this.intake;
    if (transition.from !== transition.to && reporter.wants('acceptor.transition')) {
      reporter.emit({ type: 'acceptor.transition', ...transition });
    }
  }
}
