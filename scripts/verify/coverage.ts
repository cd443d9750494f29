import {
  createActor,
  type AnyActorLogic,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type AnyStateNode,
  type AnyTransitionDefinition,
  type EventObject,
  type InspectionEvent,
} from 'xstate';
import { eventName, type CachedState, type CachedTransition } from '#src/core/engine/transition-cache.js';

function nodesOf(node: AnyStateNode): AnyStateNode[] {
  return [node, ...Object.values(node.states).flatMap(nodesOf)];
}

function transitionsOf(node: AnyStateNode): AnyTransitionDefinition[] {
  return [...[...node.transitions.values()].flat(), ...(node.always ?? [])];
}

function nameOf(transition: AnyTransitionDefinition): string {
  const { source, target } = transition;
  const eventType = transition.eventType as string;
  const rivals = transitionsOf(source).filter((other) => other.eventType === eventType);
  const event = eventName({ type: eventType }) || 'always';
  const branch = rivals.length > 1 ? ` #${rivals.indexOf(transition) + 1}` : '';
  return `${source.id} on ${event}${branch}${target?.[0] ? ` to ${target[0].id}` : ''}`;
}

/** Which of a machine's states and transitions, as written in its source, some steps have used. XState tells. */
export class Coverage {
  readonly states: readonly AnyStateNode[];
  readonly transitions: readonly AnyTransitionDefinition[];
  readonly #machine: AnyStateMachine;
  readonly #steps = new Set<CachedTransition>();
  readonly #used = new Set<AnyStateNode | AnyTransitionDefinition>();

  constructor(machine: AnyStateMachine) {
    this.#machine = machine;
    const nodes = nodesOf(machine.root);
    this.states = nodes.filter((node) => node.parent);
    this.transitions = nodes.flatMap(transitionsOf);
  }

  get missedStates(): string[] {
    return this.states.filter((node) => !this.#used.has(node)).map((node) => node.id);
  }

  get missedTransitions(): string[] {
    return this.transitions.filter((transition) => !this.#used.has(transition)).map(nameOf);
  }

  /** Notes a first step. */
  start(step: CachedTransition, input: object | undefined): void {
    this.#replay(step, { input });
  }

  /** Notes a later step. */
  step(from: CachedState, step: CachedTransition): void {
    this.#replay(step, { snapshot: from.snapshot }, step.event);
  }

  #replay(step: CachedTransition, origin: object, event?: EventObject): void {
    if (this.#steps.has(step)) return;
    this.#steps.add(step);
    this.#reach(step.to.snapshot._nodes as AnyStateNode[]);
    const inspect = (seen: InspectionEvent): void => {
      if (seen.type !== '@xstate.microstep') return;
      for (const transition of seen._transitions) this.#used.add(transition);
      this.#reach((seen.snapshot as AnyMachineSnapshot)._nodes as AnyStateNode[]);
    };
    const clock = { setTimeout: () => 0, clearTimeout: () => undefined };
    const actor = createActor<AnyActorLogic>(this.#machine, { ...origin, inspect, clock }).start();
    if (event) actor.send(event);
    actor.stop();
  }

  #reach(nodes: readonly AnyStateNode[]): void {
    for (const node of nodes) this.#used.add(node);
  }
}
