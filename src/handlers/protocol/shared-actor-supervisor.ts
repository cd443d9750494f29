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
import { HeldSenders } from './held-senders.js';
import { Mailbox, MOST_WAITING } from './mailbox.js';
import type { Directory, Recipient } from './peers.js';
import { ActorRunner } from './actor-runner.js';
import { TIMER_OF, type SharedActorDefinition } from './shared-actor.js';
import { SharedReferences, unsubscribeAll, type Sender } from './shared-reference.js';

const cache = new TransitionCache(supervisorMachine);
const LONGEST_BACK_OFF = 10_000;
/** An actor that has run for so many milliseconds wipes out the crashes before it. */
const STEADY = 10_000;
/** Past so many waiting events, a connection that sends another gets no input until that one, or half of all, are taken. */
const CROWDED = 1024;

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
  readonly definition: SharedActorDefinition;
  readonly references: SharedReferences;
  readonly #stopped = deferred();
  readonly #host: SupervisorHost;
  readonly #root: AnyStateNode | undefined;
  readonly #mailbox = new Mailbox();
  readonly #held = new HeldSenders();
  #actors: ActorRunner | undefined;
  /** While the actor may be in a transition, its snapshot may be stale, and events wait. */
  #busy = false;
  /** The present actor, as it sends and listens to other shared actors. */
  #sender: Sender | undefined;
  /** Set if the stop has come during a back-off, and events wait. */
  #stopsAfterStart = false;
  /** How many events waited when the actor was last replaced in its stop. */
  #waitedAtReplacement = Infinity;
  #startedAt = 0;
  /** Whether the present actor, or the last, has thrown. */
  #hasCrashed = false;
  #crashes = 0;
  #restarts = 0;
  #error: { readonly thrown: unknown } | undefined;

  constructor(definition: SharedActorDefinition, host: SupervisorHost) {
    super(cache, host.clock, cache.start());
    this.definition = definition;
    this.references = new SharedReferences(definition.systemId, (event, sender) => this.post(event, sender));
    this.#host = host;
    this.#root = (definition.logic as { root?: AnyStateNode }).root;
  }

  get status(): SharedActorStatus {
    const { state } = this.current;
    const over = this.#hasCrashed ? 'failed' : 'done';
    return {
      name: this.definition.systemId,
      status: state === 'over' ? over : state === 'stopping' ? 'running' : (state as 'running'),
      state: this.#root && this.#actors?.snapshot.value ? stateName(this.#value) : undefined,
      restarts: this.#restarts,
      error: this.#error?.thrown,
    };
  }

  /** Events that wait out a back-off are not left behind: the actor starts at once to take them. */
  stop(): Promise<void> {
    this.#stopsAfterStart = this.current.state === 'restarting' && this.#mailbox.size > 0;
    if (this.#stopsAfterStart) this.retime();
    else this.send(intern({ type: 'stop' }));
    return this.#stopped.promise;
  }

  post(event: AnyEventObject, sender?: Sender): void {
    if (this.#root && !everTakes(this.#root, event.type)) return;
    const { state } = this.current;
    if (state === 'over' || (state === 'stopped' && this.#actors)) {
      sender?.fail(this.#problem('ERR_ACTOR_GONE', `has ended, and cannot take ${event.type}`));
    } else if (this.#mailbox.size >= MOST_WAITING) {
      const error = this.#problem('ERR_MAILBOX_FULL', `has ${MOST_WAITING} events waiting, and missed one`);
      if (sender) sender.fail(error);
      else this.#host.report(error);
    } else {
      const holds = sender?.holdInput && this.#mailbox.size + 1 >= CROWDED;
      this.#mailbox.post(event, holds ? this.#held.hold(sender) : undefined);
      this.#deliver();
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
    const { state } = this.current;
    if (this.#hasCrashed || (state !== 'running' && state !== 'stopping')) return;
    this.#hasCrashed = true;
    this.#error = { thrown: error };
    this.#crashes = this.clock.now() - this.#startedAt < STEADY ? this.#crashes + 1 : 1;
    const again = this.#crashes <= this.definition.maxRestarts;
    const { size } = this.#mailbox;
    // In a stop, only while the mailbox shrinks, because there is no back-off there.
    const isWorthIt = state === 'running' || (size > 0 && size < this.#waitedAtReplacement);
    if (state === 'stopping') this.#waitedAtReplacement = size;
    this.send(intern({ type: 'crashed', again: again && isWorthIt }));
  }

  /** One event that makes the actor throw in its stop must not cost those behind it. */
  #replace(): void {
    if (this.current.state !== 'stopping') return;
    this.#stop();
    this.#restarts++;
    this.#start();
    this.#askToFinish();
  }

  #askToFinish(): void {
    if (!this.#mailbox.has('shutdown')) this.post({ type: 'shutdown' });
    this.#deliver();
  }

  protected perform({ type }: Action): void {
    const { systemId: name } = this.definition;
    const act = {
      startActor: () => this.#start(),
      stopActor: () => {
        this.#reportUnfinished();
        this.#stop();
      },
      replaceActor: () => queueMicrotask(() => this.#replace()),
      tellRestarted: () => this.#announce({ type: 'shared.restarted', name }),
      tellFailed: () => this.#announce({ type: 'shared.failed', name }),
      askToFinish: () => this.#askToFinish(),
      dropMail: () => this.#dropMail(),
      reportStopped: () => this.#stopped.resolve(),
    }[type];
    if (type === 'tellRestarted') this.#restarts++;
    if (act) afterTransitions(act);
  }

  protected deadline(name: string, since: number): number {
    if (name === 'backOff' && this.#stopsAfterStart) return since;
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
    const sender: Sender = (this.#sender = {
      fail: (error) => host.report(error),
      isOver: () => actors.isOver,
    });
    this.#hasCrashed = false;
    const clock = {
      setTimeout: (task: () => void, ms: number) =>
        this.clock.setTimeout(Object.assign(task, { [TIMER_OF]: id }), ms),
      clearTimeout: (timer: unknown) => this.clock.clearTimeout(timer),
    };
    const actors: ActorRunner = new ActorRunner({
      onActivity: () => this.#onActivity(),
      onRoot: (root) => this.references.pointAt(root),
      // Also if somebody has called its `stop()`.
      ended: () => {
        if (this.#actors === actors && !this.#hasCrashed) this.send(intern({ type: 'done' }));
      },
      fail: (error) => {
        host.report(error);
        // What an earlier actor still throws must not count against this one.
        if (this.#actors === actors) this.#crashed(error);
      },
      post: (event) => this.post(event, sender),
      find: (systemId) => host.find(systemId, sender),
      peersOf: (self) => host.directory.peersOf(this, self, false),
    });
    this.#actors = actors;
    // Until it has started, there is no snapshot to judge an event by.
    this.#onActivity();
    actors.start(logic, { id, input, clock, parent: host.inspectedActor, mailbox: true });
    if (!this.#stopsAfterStart) return;
    this.#stopsAfterStart = false;
    this.send(intern({ type: 'stop' }));
  }

  #stop(): void {
    if (!this.#actors) return;
    this.#actors.stop();
    if (this.#sender) unsubscribeAll(this.#sender);
    this.#host.directory.remove(this, this.#actors.root);
  }

  /** If events still wait, their report says enough. */
  #reportUnfinished(): void {
    if (this.#mailbox.size > 0 || !this.#awaitsInvoke) return;
    const what = `was stopped in ${stateName(this.#value)}, before the actor that it awaited had finished`;
    this.#host.report(this.#problem('ERR_ACTOR_GONE', what));
  }

  get #runs(): boolean {
    return !this.#hasCrashed && this.#actors?.snapshot.status === 'active';
  }

  get #awaitsInvoke(): boolean {
    return this.#root !== undefined && this.#runs && awaitsInvoke(this.#root, this.#value);
  }

  /** A turn of the microtask queue later, when the new actor has started, or has failed to. */
  #announce(event: AnyEventObject): void {
    queueMicrotask(() => {
      if (this.#runs || event.type === 'shared.failed') this.#host.announce(event, this);
    });
  }

  #deliver(): void {
    const actors = this.#actors;
    if (this.#busy || !actors) return;
    this.#busy = true;
    const runs = (): boolean => this.#runs && this.#actors === actors;
    for (let event; runs() && (event = this.#mailbox.take(this.#root, this.#value));) actors.send(event);
    this.#busy = false;
    if (this.#mailbox.size <= CROWDED / 2) this.#held.releaseAll();
    const isIdle = this.#mailbox.size === 0 && !this.#awaitsInvoke;
    if (isIdle && this.current.state === 'stopping') this.send(intern({ type: 'idle' }));
  }

  #dropMail(): void {
    const { size } = this.#mailbox;
    this.#mailbox.clear();
    this.#held.releaseAll();
    if (this.#sender) unsubscribeAll(this.#sender);
    this.references.end({ failure: this.#hasCrashed ? this.#error : undefined });
    if (size > 0) this.#host.report(this.#problem('ERR_ACTOR_GONE', `has ended with ${size} events waiting`));
  }

  #problem(code: string, what: string): LastwordError {
    const options = this.#error && { cause: this.#error.thrown };
    return new LastwordError(code, `The shared actor ${this.definition.systemId} ${what}.`, options);
  }
}
