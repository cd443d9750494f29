import type { AnyEventObject, AnyStateNode, StateValue } from 'xstate';
import { LinkedList } from '../../base/linked-list.js';
import { deliveryOf } from './delivery-rules.js';

/** The most events that wait for a shared actor, or come to a connection within one of its transitions. */
export const MOST_WAITING = 65_536;

interface Waiting {
  readonly event: AnyEventObject;
  readonly number: number;
  readonly onTaken: (() => void) | undefined;
}

/** Events from other actors, which wait until a machine can take them, as the peer's messages do. */
export class Mailbox {
  /** A list for each type, so that finding the next does not take longer for those that wait. */
  readonly #byType = new Map<string, LinkedList<Waiting>>();
  #posted = 0;
  size = 0;

  post(event: AnyEventObject, onTaken?: () => void): void {
    const list = this.#byType.get(event.type) ?? new LinkedList();
    this.#byType.set(event.type, list);
    list.append({ event, number: this.#posted++, onTaken });
    this.size++;
  }

  /** Removes the oldest event that a machine in this state takes. Other logic has no `root`, and takes any. */
  take(root: AnyStateNode | undefined, value: StateValue): AnyEventObject | undefined {
    let oldest;
    for (const [type, list] of this.#byType) {
      const isOlder = (list.first?.number ?? Infinity) < (oldest?.first?.number ?? Infinity);
      if (isOlder && (!root || deliveryOf(root, value, type) === 'takes')) oldest = list;
    }
    const taken = oldest?.shift();
    if (!taken) return undefined;
    this.size--;
    if (oldest?.size === 0) this.#byType.delete(taken.event.type);
    taken.onTaken?.();
    return taken.event;
  }

  has(type: string): boolean {
    return this.#byType.has(type);
  }

  clear(): void {
    this.#byType.clear();
    this.size = 0;
  }
}
