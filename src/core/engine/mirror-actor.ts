import {
  createActor,
  type ActorOptions,
  type ActorRef,
  type AnyActorLogic,
  type AnyActorScope,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type EventObject,
  type SnapshotFrom,
} from 'xstate';
import type { CachedTransition } from './transition-cache.js';
import { guardSubscribers } from './guard-subscribers.js';
import type { FaultSink } from '../../base/call-safely.js';
import type { WatchedRunner } from './machine-runner.js';

/** A real XState actor that follows one of the machines. It is for watching: events sent to it change nothing. */
export type MirrorActor<Machine extends AnyStateMachine> = ActorRef<SnapshotFrom<Machine>, EventObject>;

/** Where a mirror actor stands in an actor tree. */
export type MirrorOptions = Pick<ActorOptions<AnyActorLogic>, 'id' | 'parent' | 'inspect'>;

/** Who takes what a mirror actor's subscribers throw: while its machine runs, and after that has ended. */
export interface MirrorSinks {
  readonly running: FaultSink;
  readonly ended: FaultSink;
}

/** A class, because a closure would share its scope with the runner. */
class Route implements FaultSink {
  sink: FaultSink;

  constructor(sink: FaultSink) {
    this.sink = sink;
  }

  fail(error: unknown): void {
    this.sink.fail(error);
  }
}

const replayed = new WeakSet<EventObject>();

/** Whether an event came from a runner, and not from someone's `send`. */
export function isReplayed(event: EventObject): boolean {
  return replayed.has(event);
}

/** Starts an actor that goes through the runner's snapshots without computing them again. */
export function startMirror<Machine extends AnyStateMachine>(
  runner: WatchedRunner,
  options: MirrorOptions,
  { running, ended }: MirrorSinks,
): MirrorActor<Machine> {
  const pending: CachedTransition[] = [];
  const actor = createActor(replaying(runner.cache.machine, runner.current.snapshot, pending), options);
  // An inspector may keep the actor for ever, and must not keep a closed connection with it.
  const route = new Route(running);
  guardSubscribers(actor, route);
  runner.watch((transition) => {
    if ((actor.getSnapshot() as AnyMachineSnapshot).status !== 'active') return;
    replayed.add(transition.event);
    pending.push(transition);
    actor.send(transition.event);
    if (transition.to.snapshot.status === 'done') route.sink = ended;
  });
  return actor.start();
}

/** The machine is the prototype, so that inspectors find its whole definition. */
function replaying(
  machine: AnyStateMachine,
  first: AnyMachineSnapshot,
  pending: CachedTransition[],
): AnyActorLogic {
  return Object.assign(Object.create(machine) as AnyActorLogic, {
    getInitialSnapshot: () => first,
    transition(snapshot: AnyMachineSnapshot, event: EventObject, scope: AnyActorScope) {
      if (event.type === 'xstate.stop') return { ...snapshot, status: 'stopped' };
      const transition = pending[0]?.event === event ? pending.shift() : undefined;
      if (!transition) return snapshot;
      // With nothing to execute, XState only tells the inspector.
      for (const { type, params } of transition.actions) {
        scope.actionExecutor({ type, params, exec: undefined } as Parameters<typeof scope.actionExecutor>[0]);
      }
      return transition.to.snapshot;
    },
  });
}
