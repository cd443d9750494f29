import { events } from '../connection/events.js';
import type { Link } from '../connection/link.js';
import { Line } from '../engine/line.js';
import { addressKey } from './address-key.js';

/** Who holds a slot, who waits for one, and how many of both each address has. */
export class Seating {
  readonly queue = new Line<Link>();
  readonly slots = new Line<Link>();
  /** Those in the queue who have sent FIN and nothing else. A few may wait for a greeting: only a write can tell. */
  readonly #departed = new Set<Link>();
  /** Those in the queue who are not yet watched. */
  readonly #unwatched = new Set<Link>();
  /** Kept only once a limit has asked for it. */
  #byAddress: Map<string, Set<Link>> | undefined;
  #ipv6Prefix = 128;

  /** How many clients of this one's address are served or queued. Unix clients have no address, and count as none. */
  countAddress(client: Link, ipv6Prefix: number): number {
    if (!this.#byAddress || ipv6Prefix !== this.#ipv6Prefix) {
      this.#byAddress = new Map();
      this.#ipv6Prefix = ipv6Prefix;
      for (const link of [...this.queue.toArray(), ...this.slots.toArray()]) this.#index(link);
    }
    return this.#byAddress.get(this.#keyOf(client))?.size ?? 0;
  }

  /**
   * Whether a queue of this length can take a client. Those who have departed keep their turn but take no room, until
   * the queue has twice its length. Then the first of them goes to `turnAway`.
   */
  makeRoom(limit: number, turnAway: (link: Link) => void): boolean {
    if (this.queue.size - this.#departed.size >= limit) return false;
    const [first] = this.#departed;
    if (first && this.queue.size >= 2 * limit) turnAway(first);
    return true;
  }

  /** An unread socket shows no FIN, so from half the limit on, those who wait are watched. */
  enqueue(link: Link, limit: number): void {
    link.seated = this.queue.join(link);
    this.#index(link);
    this.#unwatched.add(link);
    this.noteFin(link);
    if (2 * this.queue.size < limit) return;
    for (const waiting of this.#unwatched) waiting.send(events.watch);
    this.#unwatched.clear();
  }

  /** Call when a connection may have seen its peer's FIN. */
  noteFin(link: Link): void {
    if (link.seated?.line === this.queue && link.context.peerFin && link.inbox.received === 0)
      this.#departed.add(link);
  }

  seat(link: Link): void {
    this.leaveQueue(link);
    link.seated = this.slots.join(link);
    this.#index(link);
  }

  leaveQueue(link: Link): void {
    if (!this.queue.leave(link.seated)) return;
    this.#departed.delete(link);
    this.#unwatched.delete(link);
    this.#unindex(link);
  }

  /** Returns whether it held one. */
  releaseSlot(link: Link): boolean {
    const held = this.slots.leave(link.seated);
    if (held) this.#unindex(link);
    return held;
  }

  #keyOf({ remote }: Link): string {
    return addressKey(remote.address, this.#ipv6Prefix);
  }

  #index(link: Link): void {
    if (!this.#byAddress || link.remote.address === '') return;
    const key = this.#keyOf(link);
    this.#byAddress.set(key, (this.#byAddress.get(key) ?? new Set()).add(link));
  }

  #unindex(link: Link): void {
    if (!this.#byAddress) return;
    const key = this.#keyOf(link);
    const links = this.#byAddress.get(key);
    if (links?.delete(link) && links.size === 0) this.#byAddress.delete(key);
  }
}
