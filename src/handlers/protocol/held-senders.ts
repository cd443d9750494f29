import type { Sender } from './shared-reference.js';

/** The connections that get no input, because they have added to a shared actor's crowded mailbox. */
export class HeldSenders {
  readonly #holds = new Map<Sender, { events: number }>();

  /**
   * Holds a sender for one event, and returns what to call when that has been taken. The sender must then read on,
   * however crowded the mailbox still is: the actor may be waiting for its next message, as a lock does for its holder's.
   */
  hold(sender: Sender): () => void {
    const hold = this.#holds.get(sender) ?? { events: 0 };
    this.#holds.set(sender, hold);
    if (hold.events++ === 0) sender.holdInput?.(true);
    return () => {
      if (--hold.events === 0 && this.#holds.get(sender) === hold) this.#release(sender);
    };
  }

  releaseAll(): void {
    for (const sender of this.#holds.keys()) this.#release(sender);
  }

  #release(sender: Sender): void {
    this.#holds.delete(sender);
    sender.holdInput?.(false);
  }
}
