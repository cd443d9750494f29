import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { effectsOf, nodesOf, transitionsOf } from './definition.js';

/** The events of a machine that come neither from its connection nor from XState. */
export interface OwnEvents {
  /** Those that only another actor can send. */
  readonly sent: readonly string[];
  /** Those that the machine raises itself. */
  readonly raised: readonly string[];
  /** For a state, the events that code on the way into it seems to raise. */
  readonly prompted: ReadonlyMap<AnyStateNode, readonly string[]>;
}

const OF_CONNECTION = ['message', 'peer.fin', 'peer.*', 'shutdown', 'badFrame'];

export function ownEventsOf(machine: AnyStateMachine): OwnEvents {
  const nodes = nodesOf(machine.root);
  const invoked = nodes.flatMap(({ invoke }) => invoke.map(({ id }) => id));
  // The end of a spawned actor is like any other actor's event.
  const isXStates = (type: string): boolean =>
    /^xstate\.(after\.|done\.state\.|.*\*$)/.test(type) ||
    invoked.includes(/^xstate\.(?:done\.actor|error\.actor|snapshot)\.(.*)/.exec(type)?.[1] ?? '');
  const own = [...new Set(nodes.flatMap(({ transitions }) => [...transitions.keys()]))]
    .filter((type) => !OF_CONNECTION.includes(type) && !isXStates(type))
    .map((type) => type.replace(/\*$/, 'anyOther'));

  const raised = new Set<string>();
  const prompted = new Map<AnyStateNode, string[]>();
  const read = (actions: readonly unknown[], into: readonly AnyStateNode[] = []): void => {
    for (const effect of actions.flatMap((action) => effectsOf(machine, action))) {
      if (effect.kind === 'raise') raised.add(effect.event);
      if (effect.kind === 'arm') raised.add(effect.timer.event);
      if (effect.kind !== 'prompt') continue;
      const named = own.filter((type) => effect.source.split(/["'`]/).includes(type));
      for (const node of into)
        prompted.set(node, [...(prompted.get(node) ?? []), ...(named.length > 0 ? named : own)]);
    }
  };
  for (const node of nodes) {
    read(node.entry, [node]);
    read(node.exit);
    for (const { actions, target } of transitionsOf(node)) read(actions, target);
  }
  return {
    sent: own.filter((type) => !raised.has(type)),
    raised: own.filter((type) => raised.has(type)),
    prompted,
  };
}
