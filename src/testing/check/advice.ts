/** The words of each finding. */
import type { AnyStateNode } from 'xstate';
import { awaitsInvoke, everTakes, deliveryOf } from '../../handlers/protocol/delivery-rules.js';
import { nameOf, nodesOf, transitionsOf, type Invocation } from './definition.js';
import type { Advice } from './finding.js';
import type { Situation } from './model-state.js';

const rootOf = (node: AnyStateNode): AnyStateNode => node.machine.root;

/** Why a state does not get an event that the machine has a use for. */
function obstacle(node: AnyStateNode, { at }: Situation, type: string): string {
  const delivery = deliveryOf(rootOf(node), at.value, type);
  if (delivery === 'takes') return `its guards turn ${type} down`;
  if (delivery === undefined) return `it has no transition for ${type}`;
  return awaitsInvoke(rootOf(node), at.value)
    ? `it has an invoke with onDone, and so inherits no transition for ${type}`
    : `it forbids ${type}`;
}

export function busyLoop(node: AnyStateNode): Advice {
  return {
    message: `In ${nameOf(node)}, always transitions or raised events follow each other without end, which blocks the process.`,
    mend: 'Give the loop a guard that ends it, or make one of its steps an after.',
  };
}

export function deadEnd(node: AnyStateNode): Advice {
  const message = `The machine stops in ${nameOf(node)}, and the connection stays open until a timeout.`;
  if (node.type === 'final')
    return { message, mend: 'A nested final state ends only its parent. Give the parent an onDone.' };
  if (transitionsOf(node).some(({ guard }) => guard))
    return { message, mend: 'End its guarded transitions with an unguarded one that leads out.' };
  if (node.invoke.length > 0) {
    const mend =
      'Give its invoke an onDone with a target. A fromCallback never finishes: let it send an event.';
    return { message, mend };
  }
  return { message, mend: "If this is the end, give it type: 'final'. If not, give it a transition." };
}

export function timerLoop(states: readonly string[]): Advice {
  return {
    message: `Timers keep the machine in ${states.join(' and ')} for ever, and it never closes the connection.`,
    mend: 'Give the loop transitions for peer.fin and shutdown that lead to a final state.',
  };
}

/** `limit` is set if timers would close the connection, but not within so many milliseconds. */
function hang(what: string, limit: number | undefined): (why: string, mend: string) => Advice {
  const late = limit === undefined ? '' : ` Its timers do not close it within ${limit} ms.`;
  return (why, mend) => ({ message: `${what}: ${why}.${late}`, mend });
}

export function ignoresFin(node: AnyStateNode, now: Situation, limit: number | undefined): Advice {
  const state = nameOf(node);
  const say = hang(`After the peer's FIN, ${state} keeps the connection open until a timeout`, limit);
  if (now.input === 'waiting') {
    const mend = `Give ${state} a transition for message, if only an action that ignores it, or an after that leads out.`;
    return say('FIN waits behind a message that the state does not take', mend);
  }
  if (now.input === 'broken')
    return say('no event follows a bad frame', 'Let the transition for badFrame lead to a final state.');
  if (now.fin === 'taken')
    return say('the machine has taken peer.fin, and goes on waiting', 'Let peer.fin lead to a final state.');
  const mend = `Give ${state} an unguarded transition for peer.fin, or an after that leads out.`;
  return say(obstacle(node, now, 'peer.fin'), mend);
}

export function cutsDrain(node: AnyStateNode, now: Situation, limit: number | undefined): Advice {
  const state = nameOf(node);
  const say = hang(`A drain has to cut a connection whose peer is silent in ${state}`, limit);
  if (now.drain === 'taken') {
    const mend = 'Let shutdown lead to a final state, at once or by an after that is shorter than the drain.';
    return say('the machine has taken shutdown, and goes on waiting', mend);
  }
  const first = everTakes(rootOf(node), 'shutdown')
    ? ''
    : ' Once any state takes shutdown, all that wait need it, so the top of the machine is a good place.';
  const mend = `Give ${state} an unguarded transition for shutdown, or an after that is shorter than the drain.`;
  return say(obstacle(node, now, 'shutdown'), mend + first);
}

export function endlessInvoke({ name, node }: Invocation): Advice {
  const state = nameOf(node);
  return {
    message: `${state} waits for ${name} without a time limit. If it hangs, so does the connection.`,
    mend: `Give ${state} an after that leads out. If ${name} is meant to last, give the state transitions for message, peer.fin and shutdown.`,
  };
}

export function unhandledFailure({ name, node }: Invocation): Advice {
  return {
    message: `Nothing handles a failure of ${name}, so the connection closes with no word to the peer.`,
    mend: `Give the invoke of ${nameOf(node)} an unguarded onError.`,
  };
}

export function unreachable(node: AnyStateNode, unreached: readonly AnyStateNode[]): Advice {
  const within = nodesOf(node);
  const sources = nodesOf(rootOf(node))
    .filter((source) => !within.includes(source))
    .filter((source) =>
      transitionsOf(source).some(({ target }) => target?.some((to) => within.includes(to))),
    );
  const never = `${nameOf(node)} is never entered`;
  if (sources.length === 0)
    return {
      message: `${never}: no transition leads to it.`,
      mend: 'Add a transition, or remove the state.',
    };
  const names = sources.map(nameOf).join(' and ');
  if (sources.every((source) => unreached.includes(source)))
    return { message: `${never}, and nor is ${names}, which leads to it.`, mend: `Mend ${names} first.` };
  return {
    message: `${never}: the transition from ${names} is never taken.`,
    mend: 'Look for an unguarded transition or a shorter timer that goes first, or an event that cannot come there.',
  };
}
