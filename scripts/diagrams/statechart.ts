import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';

/** A state to draw. */
export interface State {
  /** Dotted, without the machine's id. */
  readonly path: string;
  readonly name: string;
  readonly description: string;
  readonly initial: boolean;
  readonly final: boolean;
  /** What makes it reset. These are listed in its box, because so many arrows to one state would hide the rest. */
  readonly resets: readonly string[];
  readonly children: readonly State[];
}

/** All the transitions from one state to another that do the same on the wire. */
export interface Arrow {
  /** `''` for a transition that any state takes. */
  readonly from: string;
  readonly to: string;
  readonly sendsFin: boolean;
  labels: readonly string[];
}

/** What a diagram shows of a machine. */
export interface Statechart {
  readonly root: State;
  readonly arrows: readonly Arrow[];
}

/** Reads a machine's states, and the transitions that leave one. */
export function statechartOf(machine: AnyStateMachine): Statechart {
  const arrows = new Map<string, Arrow>();
  for (const node of nodesOf(machine.root)) {
    for (const transition of transitionsOf(node).filter((each) => !isReset(each))) {
      for (const target of transition.target ?? []) {
        const [from, to, sendsFin] = [pathOf(node), pathOf(target), performs(transition, 'sendFin')];
        const key = [from, to, sendsFin].join();
        const arrow = arrows.get(key) ?? { from, to, sendsFin, labels: [] };
        arrows.set(key, arrow);
        const label = triggerOf(transition);
        // A guard says nothing where the event leads to the same state without it.
        arrow.labels = [...arrow.labels.filter((other) => !`${other} [`.startsWith(`${label} [`)), label];
      }
    }
  }
  return { root: stateOf(machine.root), arrows: [...arrows.values()] };
}

/** A state node and all below it, parents first. */
export function nodesOf(node: AnyStateNode): AnyStateNode[] {
  return [node, ...childrenOf(node).flatMap(nodesOf)];
}

/** A state node's own transitions: on events, after delays, and at once. */
export function transitionsOf(node: AnyStateNode): AnyTransitionDefinition[] {
  return [...(node.always ?? []), ...[...node.transitions.values()].flat()];
}

export function pathOf(node: AnyStateNode): string {
  return node.path.join('.');
}

/** The event or the delay, and the guard. */
export function triggerOf({
  eventType,
  guard,
}: Pick<AnyTransitionDefinition, 'guard'> & { eventType: string }): string {
  const event = eventType.replace(/^xstate\.after\.([^.]+)\..*/, 'after $1');
  if (guard === undefined) return event || 'otherwise';
  const params: unknown = typeof guard === 'object' ? guard.params : undefined;
  // Where guards differ only in a parameter, the parameter says it all.
  const condition = params ? Object.values(params).join() : nameOf(guard);
  return `${event} [${condition}]`.trim();
}

/** The name of an action or a guard. */
export function nameOf(named: unknown): string {
  return typeof named === 'string' ? named : ((named as { type?: string }).type ?? 'inline');
}

function childrenOf(node: AnyStateNode): AnyStateNode[] {
  return Object.values(node.states);
}

function stateOf(node: AnyStateNode): State {
  return {
    path: pathOf(node),
    name: node.key,
    description: node.description ?? '',
    initial: node.parent?.initial.target.includes(node) ?? false,
    final: node.type === 'final',
    resets: transitionsOf(node).filter(isReset).map(triggerOf),
    children: childrenOf(node).map(stateOf),
  };
}

function performs({ actions }: AnyTransitionDefinition, action: string): boolean {
  return actions.map(nameOf).includes(action);
}

function isReset(transition: AnyTransitionDefinition): boolean {
  return performs(transition, 'resetSocket') && transition.target?.[0]?.type === 'final';
}
