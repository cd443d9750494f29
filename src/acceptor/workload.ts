import type { Link } from '../connection/link.js';

/** The handlers that work on after their socket has closed. */
export class Workload {
  size = 0;
  /** Those with input left. The others are only counted, or a promise that never settles would keep its connection. */
  readonly holding = new Set<Link>();
  #members = new WeakSet<Link>();

  add(link: Link): void {
    this.size++;
    this.#members.add(link);
    if (link.charged > 0) this.holding.add(link);
  }

  delete(link: Link): void {
    if (this.#members.delete(link)) this.size--;
    this.holding.delete(link);
  }

  /** Lets go of the input that nobody reads, so that no timer outlives the acceptor for its sake. */
  release(): void {
    for (const link of this.holding) if (!link.reply && !link.inbox.isRead) link.overtime?.release();
  }

  /** Stops counting those who are at work now, and returns how many they were. Their input stays within the budget. */
  abandon(): number {
    const { size } = this;
    this.size = 0;
    this.#members = new WeakSet();
    return size;
  }
}
