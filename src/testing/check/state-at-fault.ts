import type { AnyStateNode, StateValue } from 'xstate';
import { everTakes, deliveryOf } from '../../handlers/protocol/delivery-rules.js';
import type { Position } from './stubbed-machine.js';

function valueBelow(node: AnyStateNode, nodes: readonly AnyStateNode[]): StateValue {
  const active = nodes.filter(({ parent }) => parent === node);
  return Object.fromEntries(active.map((child) => [child.key, valueBelow(child, nodes)]));
}

/**
 * The innermost state to name for a machine that is kept at these positions, and does not act on an event. Of several
 * regions it takes the one with the best claim, so that a heartbeat beside the fault is not named too.
 */
export function stateAtFault(positions: readonly Position[], event: string): AnyStateNode {
  const at = positions[0] as Position;
  const leafOf = (node: AnyStateNode): AnyStateNode => {
    const [chosen] = at.nodes.filter(({ parent }) => parent === node).sort((a, b) => claim(b) - claim(a));
    return chosen ? leafOf(chosen) : node;
  };
  const claim = (region: AnyStateNode): number => {
    const leaf = leafOf(region);
    const holds = (type: string): boolean =>
      everTakes(region, type) && deliveryOf(region, valueBelow(region, at.nodes), type) === 'holds';
    const signs = [
      leaf.type !== 'final',
      holds(event) || holds('message'),
      everTakes(region, 'message'),
      everTakes(region, event),
      positions.every(({ nodes }) => nodes.includes(leaf)),
    ];
    return signs.reduce((sum, sign) => sum * 2 + Number(sign), 0);
  };
  return leafOf(at.nodes[0] as AnyStateNode);
}
