import {
  createActor,
  type ActorOptions,
  type ActorRef,
  type AnyActorLogic,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type EventObject,
  type SnapshotFrom,
} from 'xstate';
import type { Watched } from './runner.js';

/** A real XState actor that follows one of the machines. It is for watching: events sent to it change nothing. */
export type Follower<Machine extends AnyStateMachine> = ActorRef<SnapshotFrom<Machine>, EventObject>;

/** Where a follower stands in an actor tree. */
export type FollowerOptions = Pick<ActorOptions<AnyActorLogic>, 'id' | 'parent' | 'inspect'>;

/** Starts an actor that goes through the same snapshots as the runner, without computing them again. */
export function follow<Machine extends AnyStateMachine>(
  runner: Watched,
  options: FollowerOptions,
): Follower<Machine> {
  let snapshot: AnyMachineSnapshot = runner.place.snapshot;
  // The machine is the prototype, so that inspectors find its whole definition.
  const logic = Object.assign(Object.create(runner.chart.machine) as AnyActorLogic, {
    getInitialSnapshot: () => snapshot,
    transition: () => snapshot,
  });
  const actor = createActor<AnyActorLogic>(logic, options).start();
  runner.watch((step) => {
    snapshot = step.to.snapshot;
    actor.send(step.event);
  });
  return actor;
}
