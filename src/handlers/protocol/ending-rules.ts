/** The rules for when a machine gets the end of its connection. They are pure, so that `checkProtocol` can go by them too. */
import type { AnyStateNode, StateValue } from 'xstate';
import { awaitsInvoke, deliveryOf } from './delivery-rules.js';

/** What has happened to a connection that its machine has not yet acted on. */
export interface Pending {
  /** The machine has read up to the peer's FIN. */
  readonly fin: boolean;
  /** The acceptor drains. It is `begun` while messages that had begun by then are unread. */
  readonly shutdown: 'none' | 'begun' | 'due';
  readonly badFrame: boolean;
}

/** Whether a machine that has taken every message goes on to read the peer's FIN. */
export function readsFin(root: AnyStateNode, value: StateValue): boolean {
  const fin = deliveryOf(root, value, 'peer.fin');
  return fin === 'takes' || (fin !== 'holds' && deliveryOf(root, value, 'message') === 'takes');
}

/** What to try, in order. An event that every guard turns down gives way to the next. */
export function endingsDue(
  root: AnyStateNode,
  value: StateValue,
  pending: Pending,
  everTakesShutdown: boolean,
): ('peer.fin' | 'shutdown' | 'close')[] {
  const takes = (type: string): boolean => deliveryOf(root, value, type) === 'takes';
  const waits = takes('message');
  const shutdown = pending.shutdown === 'due' || (pending.shutdown === 'begun' && !waits);
  const closeDue = pending.fin || (shutdown && !everTakesShutdown);
  const due: ('peer.fin' | 'shutdown' | 'close')[] = [];
  if (pending.fin && takes('peer.fin')) due.push('peer.fin');
  if (shutdown && takes('shutdown')) due.push('shutdown');
  if (waits && (pending.badFrame || (closeDue && !awaitsInvoke(root, value)))) due.push('close');
  return due;
}
