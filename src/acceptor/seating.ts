import type { Link } from '../connection/link.js';

/** Who holds a slot, who waits for one, and how many of both each address has. */
export class Seating {
  /** In order of arrival. */
  readonly queue = new Set<Link>();
  readonly slots = new Set<Link>();
  /** Kept only once a limit has asked for it. */
  #byAddress: Map<string, Set<Link>> | undefined;

  /** How many clients of this one's address are served or queued. Unix clients have no address, and count as none. */
  countAddress({ remote }: Link): number {
    if (!this.#byAddress) {
      this.#byAddress = new Map();
      for (const link of [...this.queue, ...this.slots]) this.#index(link);
    }
    return this.#byAddress.get(remote.address)?.size ?? 0;
  }

  enqueue(link: Link): void {
    this.queue.add(link);
    this.#index(link);
  }

  seat(link: Link): void {
    this.queue.delete(link);
    this.slots.add(link);
    this.#index(link);
  }

  leaveQueue(link: Link): void {
    if (this.queue.delete(link)) this.#unindex(link);
  }

  /** Returns whether it held one. */
  releaseSlot(link: Link): boolean {
    const held = this.slots.delete(link);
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
