import type { Link } from '../connection/link.js';
import { intern } from '../engine/chart.js';

/** The handlers that work on after their socket has closed. */
export class Workload {
  size = 0;
  /** Those with input left. The others are only counted, or a promise that never settles would keep its connection. */
  readonly holding = new Set<Link>();
  #members = new WeakSet<Link>();
  #released = false;

  add(link: Link): void {
    this.size++;
    this.#members.add(link);
    if (link.charged > 0) this.holding.add(link);
  }

  /** Returns whether it was counted. */
  delete(link: Link): boolean {
    const counted = this.#members.delete(link);
    if (counted) this.size--;
    this.holding.delete(link);
    return counted;
  }

  /** Once the acceptor has closed, lets go of the input that nobody reads, so that no timer is left for its sake. */
  setReleased(released: boolean): void {
    this.#released = released;
    for (const link of this.holding) this.review(link);
  }

  /** Call when what a connection holds, or its reading, may have changed. */
  review(link: Link): void {
    if (link.charged === 0) this.holding.delete(link);
    else if (this.#released && !link.work.reply && !link.inbox.isRead)
      link.work.afterClose?.send(intern({ type: 'release' }));
  }

  /** Stops counting those who are at work now, and returns how many they were. Their input stays within the budget. */
  abandon(): number {
    const { size } = this;
    this.size = 0;
    this.#members = new WeakSet();
    return size;
  }
}
