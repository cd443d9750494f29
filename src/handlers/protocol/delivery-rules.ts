import type { AnyStateNode, StateValue } from 'xstate';
import { memoize } from '../../base/memoize.js';

/** `holds` keeps an event back even from the states above. `undefined` leaves the choice to them. */
export type Delivery = 'takes' | 'holds' | undefined;

function ownDelivery(node: AnyStateNode, type: string): Delivery {
  const transitions = node.transitions.get(type) ?? wildcardsOf(node, type);
  if (!transitions) return undefined;
  // XState's forbidden transition, `message: undefined`, has neither.
  return transitions.some(({ target, actions }) => target ?? actions.length > 0) ? 'takes' : 'holds';
}

/** The longest that fits, as in XState: `a.b.*` takes `a.b` and `a.b.c`. */
function wildcardsOf({ transitions }: AnyStateNode, type: string) {
  for (let end = type.length; end > 0; end = type.lastIndexOf('.', end - 1)) {
    const found = transitions.get(`${type.slice(0, end)}.*`);
    if (found) return found;
  }
  return transitions.get('*');
}

const activeBelow = (value: StateValue) =>
  Object.entries(typeof value === 'string' ? { [value]: {} } : value);

const isBusy = (node: AnyStateNode): boolean =>
  node.invoke.length > 0 && [node.config.invoke].flat().some((invoke) => invoke?.onDone);

/** Whether any active state, in any region, waits for an invoked actor. */
export function awaitsInvoke(node: AnyStateNode, value: StateValue): boolean {
  return (
    isBusy(node) ||
    activeBelow(value).some(([key, rest]) => {
      const child = node.states[key];
      return child !== undefined && awaitsInvoke(child, rest ?? {});
    })
  );
}

/** A peer may choose the types of the events that it has sent to others, so only so many are kept for a state. */
const MOST_KEPT = 64;

/** Answers to one question, by state and event type. Each is asked several times for each message. */
function remembered<Answer>(find: (node: AnyStateNode, type: string) => Answer): typeof find {
  const knownOf = memoize(() => new Map<string, Answer>());
  return (node, type) => {
    const known = knownOf(node);
    if (known.has(type)) return known.get(type) as Answer;
    const answer = find(node, type);
    if (known.size < MOST_KEPT) known.set(type, answer);
    return answer;
  };
}

/** Whether a state, or any below it, has a transition for the event. */
export const everTakes: (node: AnyStateNode, type: string) => boolean = remembered(
  (node, type) =>
    ownDelivery(node, type) === 'takes' || Object.values(node.states).some((child) => everTakes(child, type)),
);

/** The delivery of the state above an atomic one, while that one is active. */
const deliveryAbove = remembered((atomic, type) => findDelivery(atomic.parent ?? atomic, atomic.key, type));

/**
 * Whether the active states have a transition for the event, whatever its guards say. A state that waits for an
 * invoked actor does not inherit one, or a fallback at the top would answer pipelined requests out of turn.
 */
export function deliveryOf(node: AnyStateNode, value: StateValue, type: string): Delivery {
  const atomic = typeof value === 'string' ? node.states[value] : undefined;
  return atomic ? deliveryAbove(atomic, type) : findDelivery(node, value, type);
}

function findDelivery(node: AnyStateNode, value: StateValue, type: string): Delivery {
  let below: Delivery;
  for (const [key, rest] of activeBelow(value)) {
    const child = node.states[key];
    const delivery = child && deliveryOf(child, rest ?? {}, type);
    if (delivery === 'takes') below = delivery;
    // A busy region would miss the event, unless it has no use for it in any state.
    if (child && delivery === 'holds' && (node.type !== 'parallel' || everTakes(child, type)))
      return delivery;
  }
  return below ?? ownDelivery(node, type) ?? (isBusy(node) ? 'holds' : undefined);
}

/** A state value as one string, such as `mail.data`. The paths of parallel regions are joined by commas. */
export function stateName(value: StateValue, above = ''): string {
  if (typeof value === 'string') return above + value;
  const paths = Object.entries(value).map(([key, rest]) => stateName(rest ?? {}, `${above}${key}.`));
  return paths.length > 0 ? paths.join() : above.slice(0, -1);
}
