import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import type { Arrow, State, Statechart, Trigger } from './chart-data.js';
import { pathOf, printable } from './state-paths.js';

/** How a kind of machine is put into words. */
export interface Notation {
  nameOf(node: AnyStateNode): string;
  notesOf(node: AnyStateNode): string[];
  triggerOf(transition: AnyTransitionDefinition): Trigger;
  /** What a transition does on the wire. */
  signalOf(transition: AnyTransitionDefinition): 'fin' | 'reset' | undefined;
}

/** Reads a machine's states, and the transitions that leave one. */
export function statechartOf(machine: AnyStateMachine, notation: Notation): Statechart {
  const arrows = new Map<string, Arrow>();
  for (const node of nodesOf(machine.root)) {
    for (const transition of transitionsOf(node)) {
      const signal = notation.signalOf(transition);
      if (signal === 'reset') continue;
      for (const target of transition.target ?? []) {
        const [from, to, sendsFin] = [pathOf(node.path), pathOf(target.path), signal === 'fin'];
        const key = JSON.stringify([from, to, sendsFin]);
        const arrow = arrows.get(key) ?? { from, to, sendsFin, labels: [] };
        arrows.set(key, arrow);
        const label = notation.triggerOf(transition);
        // A guard says nothing where the event leads to the same state without it.
        const others = arrow.labels.filter(({ text }) => !`${text} [`.startsWith(`${label.text} [`));
        arrow.labels = [...others, label];
      }
    }
  }
  return { root: stateOf(machine.root, notation), arrows: [...arrows.values()] };
}

/** A state node and all below it, parents first. */
export function nodesOf(node: AnyStateNode): AnyStateNode[] {
  return [node, ...Object.values(node.states).flatMap(nodesOf)];
}

/** A state node's own transitions: on events, after delays, and at once. */
export function transitionsOf(node: AnyStateNode): AnyTransitionDefinition[] {
  return [...(node.always ?? []), ...[...node.transitions.values()].flat()];
}

function stateOf(node: AnyStateNode, notation: Notation): State {
  return {
    path: pathOf(node.path),
    name: notation.nameOf(node),
    description: printable(node.description?.replace(/\s+/g, ' ') ?? ''),
    type: node.type,
    initial: node.parent?.type === 'compound' && node.parent.initial.target.includes(node),
    resets: transitionsOf(node)
      .filter((transition) => notation.signalOf(transition) === 'reset')
      .map((transition) => notation.triggerOf(transition)),
    notes: notation.notesOf(node),
    children: Object.values(node.states).map((child) => stateOf(child, notation)),
  };
}
