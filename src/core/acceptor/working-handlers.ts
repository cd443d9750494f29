import type { ConnectionRunner } from '../connection/connection-runner.js';
import { intern } from '../engine/transition-cache.js';

/** The handlers that work on after their socket has closed. */
export class WorkingHandlers {
  size = 0;
  /** Those with input left. The others are only counted, or a promise that never settles would keep its connection. */
  readonly holding = new Set<ConnectionRunner>();
  #members = new WeakSet<ConnectionRunner>();
  #released = false;

  add(runner: ConnectionRunner): void {
    this.size++;
    this.#members.add(runner);
    if (runner.bytesCharged > 0) this.holding.add(runner);
  }

  /** Returns whether it was counted. */
  delete(runner: ConnectionRunner): boolean {
    const counted = this.#members.delete(runner);
    if (counted) this.size--;
    this.holding.delete(runner);
    return counted;
  }

  /** Once the acceptor has closed, lets go of the input that nobody reads, so that no timer is left for its sake. */
  setReleased(released: boolean): void {
    this.#released = released;
    for (const runner of this.holding) this.review(runner);
  }

  /** Call when what a connection holds, or its reading, may have changed. */
  review(runner: ConnectionRunner): void {
    if (runner.bytesCharged === 0) {
      this.holding.delete(runner);
      return;
    }
    this.holding.add(runner);
    if (this.#released && !runner.work.reply && !runner.inbox.isRead)
      runner.work.afterClose?.send(intern({ type: 'release' }));
  }

  /** Stops counting those who are at work now. Their input stays within the budget. */
  abandon(): void {
    this.size = 0;
    this.#members = new WeakSet();
  }
}
