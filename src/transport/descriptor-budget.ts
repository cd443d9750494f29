import { LinkedList, type ListNode } from '../base/linked-list.js';
import { socketLimit } from './descriptor-limit.js';
import type { Network } from './transport.js';

/** A socket that can be given up when descriptors run out. */
export interface Evictable {
  evictionNode: ListNode<Evictable> | undefined;
  evict(): void;
}

/** Keeps all the sockets of one network, whichever acceptor has them, below its limit. */
export class DescriptorBudget {
  /** How many sockets may be served or queued. The rest is for refusing, so that a refusal always has room. */
  readonly serviceLimit: number;
  readonly #limit: number;
  readonly #offers = { lingering: new LinkedList<Evictable>(), handshaking: new LinkedList<Evictable>() };
  #open = 0;

  constructor(limit: number) {
    this.#limit = limit;
    this.serviceLimit = limit - Math.min(Math.ceil(limit / 4), 1024);
  }

  /** Whether the sockets that cannot be evicted have passed their share. */
  get isNearLimit(): boolean {
    return this.#open - this.#offers.lingering.size - this.#offers.handshaking.size > this.serviceLimit;
  }

  /** Counts a new socket, and evicts another if it must. Returns `false` if the new one does not fit even so. */
  take(): boolean {
    if (++this.#open <= this.#limit) return true;
    const { lingering, handshaking } = this.#offers;
    const oldest = lingering.first ?? handshaking.first;
    oldest?.evict();
    return oldest !== undefined;
  }

  release(): void {
    this.#open--;
  }

  offer(socket: Evictable, rank: 'lingering' | 'handshaking'): void {
    socket.evictionNode = this.#offers[rank].append(socket);
  }

  withdraw(socket: Evictable): void {
    socket.evictionNode?.list?.remove(socket.evictionNode);
  }
}

const budgets = new WeakMap<object, DescriptorBudget>();

/** The networks whose limit is the process's own share one budget. */
export function descriptorBudgetOf(network: Network): DescriptorBudget {
  const key = network.socketLimit === socketLimit ? socketLimit : network;
  let budget = budgets.get(key);
  if (!budget) budgets.set(key, (budget = new DescriptorBudget(network.socketLimit())));
  return budget;
}
