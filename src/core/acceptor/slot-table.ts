import { events } from '../connection/machine-events.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { LinkedList } from '../../base/linked-list.js';
import { addressKey } from './address-key.js';

/** Who holds a slot, who waits for one, and how many of both each address has. */
export class SlotTable {
  readonly queue = new LinkedList<ConnectionRunner>();
  readonly slots = new LinkedList<ConnectionRunner>();
  /** Those in the queue who have sent FIN and nothing else. A few may wait for a greeting: only a write can tell. */
  readonly #departed = new Set<ConnectionRunner>();
  /** Those in the queue who are not yet watched. */
  readonly #unwatched = new Set<ConnectionRunner>();
  /** Kept only once a limit has asked for it. */
  #byAddress: Map<string, Set<ConnectionRunner>> | undefined;
  #ipv6Prefix = 128;

  /** How many clients of this one's address are served or queued. Unix clients have no address, and count as none. */
  countAddress(client: ConnectionRunner, ipv6Prefix: number): number {
    if (!this.#byAddress || ipv6Prefix !== this.#ipv6Prefix) {
      this.#byAddress = new Map();
      this.#ipv6Prefix = ipv6Prefix;
      for (const runner of [...this.queue.toArray(), ...this.slots.toArray()]) this.#index(runner);
    }
    return this.#byAddress.get(this.#keyOf(client))?.size ?? 0;
  }

  /**
   * Whether a queue of this length can take a client. Those who have departed keep their turn but take no room, until
   * the queue has twice its length. Then the first of them goes to `turnAway`.
   */
  makeRoom(limit: number, turnAway: (runner: ConnectionRunner) => void): boolean {
    if (this.queue.size - this.#departed.size >= limit) return false;
    const [first] = this.#departed;
    if (first && this.queue.size >= 2 * limit) turnAway(first);
    return true;
  }

  /** An unread socket shows no FIN, so from half the limit on, those who wait are watched. */
  enqueue(runner: ConnectionRunner, limit: number): void {
    runner.slotNode = this.queue.append(runner);
    this.#index(runner);
    this.#unwatched.add(runner);
    this.noteFin(runner);
    if (2 * this.queue.size < limit) return;
    for (const waiting of this.#unwatched) waiting.send(events.watch);
    this.#unwatched.clear();
  }

  /** Call when a connection may have seen its peer's FIN. */
  noteFin(runner: ConnectionRunner): void {
    if (runner.slotNode?.list === this.queue && runner.context.peerFin && runner.inbox.received === 0)
      this.#departed.add(runner);
  }

  takeSlot(runner: ConnectionRunner): void {
    this.leaveQueue(runner);
    runner.slotNode = this.slots.append(runner);
    this.#index(runner);
  }

  leaveQueue(runner: ConnectionRunner): void {
    if (!this.queue.remove(runner.slotNode)) return;
    this.#departed.delete(runner);
    this.#unwatched.delete(runner);
    this.#unindex(runner);
  }

  /** Returns whether it held one. */
  releaseSlot(runner: ConnectionRunner): boolean {
    const held = this.slots.remove(runner.slotNode);
    if (held) this.#unindex(runner);
    return held;
  }

  #keyOf({ remote }: ConnectionRunner): string {
    return addressKey(remote.address, this.#ipv6Prefix);
  }

  #index(runner: ConnectionRunner): void {
    if (!this.#byAddress || runner.remote.address === '') return;
    const key = this.#keyOf(runner);
    this.#byAddress.set(key, (this.#byAddress.get(key) ?? new Set()).add(runner));
  }

  #unindex(runner: ConnectionRunner): void {
    if (!this.#byAddress) return;
    const key = this.#keyOf(runner);
    const runners = this.#byAddress.get(key);
    if (runners?.delete(runner) && runners.size === 0) this.#byAddress.delete(key);
  }
}
