import type { Link } from '../connection/link.js';
import { Line } from '../engine/line.js';

/** Who holds a slot, who waits for one, and how many of both each address has. */
export class Seating {
  readonly queue = new Line<Link>();
  readonly slots = new Line<Link>();
  /** Kept only once a limit has asked for it. */
  #byAddress: Map<string, Set<Link>> | undefined;

  /** How many clients of this one's address are served or queued. Unix clients have no address, and count as none. */
  countAddress({ remote }: Link): number {
    if (!this.#byAddress) {
      this.#byAddress = new Map();
      for (const link of [...this.queue.toArray(), ...this.slots.toArray()]) this.#index(link);
    }
    return this.#byAddress.get(remote.address)?.size ?? 0;
  }

  enqueue(link: Link): void {
    link.seated = this.queue.join(link);
    this.#index(link);
  }

  seat(link: Link): void {
    this.queue.leave(link.seated);
    link.seated = this.slots.join(link);
    this.#index(link);
  }

  leaveQueue(link: Link): void {
    if (this.queue.leave(link.seated)) this.#unindex(link);
  }

  /** Returns whether it held one. */
  releaseSlot(link: Link): boolean {
    const held = this.slots.leave(link.seated);
    if (held) this.#unindex(link);
    return held;
  }

  #index(link: Link): void {
    const { address } = link.remote;
    if (address !== '') this.#byAddress?.set(address, (this.#byAddress.get(address) ?? new Set()).add(link));
  }

  #unindex(link: Link): void {
    const links = this.#byAddress?.get(link.remote.address);
    if (links?.delete(link) && links.size === 0) this.#byAddress?.delete(link.remote.address);
  }
}
