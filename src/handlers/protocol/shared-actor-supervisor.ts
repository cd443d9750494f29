import type { AnyActorRef, AnyEventObject, AnyStateNode, StateValue } from 'xstate';
import {
  supervisorDelays,
  supervisorMachine,
  type SupervisorMachineEvent,
} from '../../../machines/supervisor.js';
import type { Clock } from '../../base/clock.js';
import { deferred } from '../../base/deferred.js';
import { LastwordError } from '../../base/errors.js';
import { afterTransitions } from '../../core/engine/after-transitions.js';
import { MachineRunner } from '../../core/engine/machine-runner.js';
import { intern, TransitionCache, type Action } from '../../core/engine/transition-cache.js';
import type { SharedActorStatus } from '../../core/serving/strategy.js';
import { awaitsInvoke, everTakes, stateName } from './delivery-rules.js';
import { Mailbox } from './mailbox.js';
import type { Directory, Recipient } from './peers.js';
import { ProtocolActors } from './protocol-actors.js';
import type { SharedActorDefinition } from './shared-actor.js';

const cache = new TransitionCache(supervisorMachine);
const LONGEST_BACK_OFF = 10_000;
/** An actor that has run for so many milliseconds wipes out the crashes before it. */
const STEADY = 10_000;
/** Past so many waiting events, a connection that sends another gets no input until half of them have been taken. */
const CROWDED = 1024;
const MOST_WAITING = 65_536;

/** Whoever sends to a shared actor. */
export interface Sender {
  /** Its event cannot be taken. */
  fail(error: unknown): void;
  /** Stops or resumes its peer's input. */
  holdInput?(held: boolean): void;
}

/** What a supervisor needs from the handler whose actor it runs. */
export interface SupervisorHost {
  readonly clock: Clock;
  readonly directory: Directory;
  readonly inspectedActor: AnyActorRef | undefined;
  report(error: unknown): void;
  find(systemId: string, sender: Sender): AnyActorRef | undefined;
  /** Tells every connection, and every other shared actor. */
  announce(event: AnyEventObject, from: Recipient): void;
}

/** Runs one shared actor on the supervisor machine, and keeps its mailbox. */
export class SharedActorSupervisor extends MachineRunner<SupervisorMachineEvent> implements Recipient {
  readonly stopped = deferred();
  readonly definition: SharedActorDefinition;
  readonly #host: SupervisorHost;
  readonly #root: AnyStateNode | undefined;
  readonly #mailbox = new Mailbox();
  readonly #held = new Set<Sender>();
  #actors: ProtocolActors | undefined;
  /** While the actor may be in a transition, its snapshot may be stale, and events wait. */
  #busy = false;
  #startedAt = 0;
  #crashes = 0;
  #restarts = 0;
  #error: { readonly thrown: unknown } | undefined;

  constructor(definition: SharedActorDefinition, host: SupervisorHost) {
    super(cache, host.clock, cache.start());
    this.definition = definition;
    this.#host = host;
    this.#root = (definition.logic as { root?: AnyStateNode }).root;
  }

  /** The present actor, or the last. */
  get actor(): AnyActorRef | undefined {
    return this.#actors?.root;
  }

  get status(): SharedActorStatus {
    const { state } = this.current;
    const over = this.#actors?.snapshot.status === 'done' ? 'done' : 'failed';
    return {
      name: this.definition.systemId,
      status: state === 'over' ? over : state === 'stopping' ? 'running' : (state as 'running'),
      state: this.#root && this.#actors?.snapshot.value ? stateName(this.#value) : undefined,
      restarts: this.#restarts,
      error: this.#error?.thrown,
    };
  }

  post(event: AnyEventObject, sender?: Sender): void {
    if (this.#root && !everTakes(this.#root, event.type)) return;
    const { state } = this.current;
    if (state === 'over' || state === 'stopped') {
      sender?.fail(this.#problem('ERR_ACTOR_GONE', `has ended, and cannot take ${event.type}`));
    } else if (this.#mailbox.size >= MOST_WAITING) {
      const error = this.#problem('ERR_MAILBOX_FULL', `has ${MOST_WAITING} events waiting, and missed one`);
      if (sender) sender.fail(error);
      else this.#host.report(error);
    } else {
      this.#mailbox.post(event);
      this.#deliver();
      if (!sender?.holdInput || this.#mailbox.size < CROWDED || this.#held.has(sender)) return;
      this.#held.add(sender);
      sender.holdInput(true);
    }
  }

  #onActivity(): void {
    if (this.#busy) return;
    this.#busy = true;
    queueMicrotask(() => {
      this.#busy = false;
      this.#deliver();
    });
  }

  #crashed(error: unknown): void {
    if (this.current.state !== 'running' && this.current.state !== 'stopping') return;
    this.#error = { thrown: error };
    this.#crashes = this.clock.now() - this.#startedAt < STEADY ? this.#crashes + 1 : 1;
    this.send(intern({ type: 'crashed', again: this.#crashes <= this.definition.maxRestarts }));
  }

  protected perform({ type }: Action): void {
    const { systemId: name } = this.definition;
    const act = {
      startActor: () => this.#start(),
      stopActor: () => this.#stop(),
      tellRestarted: () => this.#announce({ type: 'shared.restarted', name }),
      tellFailed: () => this.#announce({ type: 'shared.failed', name }),
      askToFinish: () => {
        this.post({ type: 'shutdown' });
        this.#deliver();
      },
      dropMail: () => this.#dropMail(),
      reportStopped: () => this.stopped.resolve(),
    }[type];
    if (type === 'tellRestarted') this.#restarts++;
    if (act) afterTransitions(act);
  }

  protected deadline(name: string, since: number): number {
    const backOff = Math.min(supervisorDelays.backOff * 2 ** (this.#crashes - 1), LONGEST_BACK_OFF);
    return since + (name === 'stop' ? supervisorDelays.stop : backOff);
  }

  get #value(): StateValue {
    return this.#actors?.snapshot.value as StateValue;
  }

  #start(): void {
    const { systemId: id, logic, input } = this.definition;
    this.#startedAt = this.clock.now();
    const host = this.#host;
    const sender = { fail: (error: unknown) => host.report(error) };
    const actors: ProtocolActors = new ProtocolActors(
      { id, input, clock: this.clock, parent: host.inspectedActor, mailbox: true },
      {
        onActivity: () => this.#onActivity(),
        ended: () => {
          if (actors.snapshot.status === 'done') this.send(intern({ type: 'done' }));
        },
        fail: (error) => {
          host.report(error);
          // What an earlier actor still throws must not count against this one.
          if (this.#actors === actors) this.#crashed(error);
        },
        post: (event) => this.post(event, sender),
        find: (systemId) => host.find(systemId, sender),
        peersOf: (self) => host.directory.peersOf(this, self, false),
      },
    );
    this.#actors = actors;
    // Until it has started, there is no snapshot to judge an event by.
    this.#onActivity();
    actors.start(logic);
  }

  #stop(): void {
    if (!this.#actors) return;
    this.#actors.stop();
    this.#host.directory.remove(this, this.#actors.root);
  }

  /** A turn of the microtask queue later, when the new actor has started. */
  #announce(event: AnyEventObject): void {
    queueMicrotask(() => this.#host.announce(event, this));
  }

  #deliver(): void {
    const actors = this.#actors;
    if (this.#busy || !actors) return;
    this.#busy = true;
    const runs = (): boolean => actors.snapshot.status === 'active' && this.#actors === actors;
    for (let event; runs() && (event = this.#mailbox.take(this.#root, this.#value));) actors.send(event);
    this.#busy = false;
    if (this.#mailbox.size <= CROWDED / 2) this.#releaseSenders();
    const isIdle =
      this.#mailbox.size === 0 && !(this.#root && runs() && awaitsInvoke(this.#root, this.#value));
    if (isIdle && this.current.state === 'stopping') this.send(intern({ type: 'idle' }));
  }

  #dropMail(): void {
    const { size } = this.#mailbox;
    this.#mailbox.clear();
    this.#releaseSenders();
    if (size > 0) this.#host.report(this.#problem('ERR_ACTOR_GONE', `has ended with ${size} events waiting`));
  }

  #releaseSenders(): void {
    for (const sender of this.#held) sender.holdInput?.(false);
    this.#held.clear();
  }

  #problem(code: string, what: string): LastwordError {
    const options = this.#error && { cause: this.#error.thrown };
    return new LastwordError(code, `The shared actor ${this.definition.systemId} ${what}.`, options);
  }
}
