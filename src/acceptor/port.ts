import type { Observable } from 'rxjs';
import type { AnyStateMachine, EventObject } from 'xstate';
import type { Link } from '../connection/link.js';
import type { Chart, Step } from '../engine/chart.js';
import type { Follower } from '../engine/follower.js';
import { statesOf } from '../engine/guarded.js';
import { Runner } from '../engine/runner.js';
import { StateError } from '../errors.js';
import type { ListenSettings } from '../options/listen-options.js';
import type { Endpoint, Listener, ListenerInfo } from '../transport/transport.js';
import { Intake, type Desk } from './intake.js';
import type { PortEvent } from './reporter.js';
import type { Stats } from './tally.js';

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
  #actor: Follower<Machine> | undefined;
  #unhookSignal: (() => void) | undefined;

  constructor(chart: Chart, settings: ListenSettings) {
    super(chart, settings.clock, chart.start());
    this.#name = settings.name;
    this.intake = new Intake(settings, this, this);
    if (this.intake.actors.inspected) this.actor.getSnapshot();
  }

  abstract close(): Promise<unknown>;
  abstract onClient(link: Link): void;
  abstract onActive(link: Link): void;
  protected abstract onAcceptError(error: Error): void;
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

  protected stopListening(): void {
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
