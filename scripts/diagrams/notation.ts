import type { AnyTransitionDefinition } from 'xstate';
import type { Notation } from '../../src/inspect/statechart.ts';

/** How the runtime's own machines are drawn: with each FIN and reset. */
export const runtimeNotation: Notation = {
  nameOf: (node) => node.key,
  notesOf: () => [],
  triggerOf(transition) {
    const text = triggerText(transition);
    // Events are named as `events$` names them.
    return { text, event: text.replace(/^after /, 'timeout.').replace(/ ?\[.*/, '') };
  },
  signalOf({ actions, target }) {
    const names = actions.map(nameOf);
    if (names.includes('resetSocket') && target?.[0]?.type === 'final') return 'reset';
    return names.includes('sendFin') ? 'fin' : undefined;
  },
};

/** The event or the delay, and the guard. */
export function triggerText({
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
