/** An item in a list. */
export class ListNode<Item> {
  readonly item: Item;
  list: LinkedList<Item> | undefined;
  previous: ListNode<Item> | undefined;
  next: ListNode<Item> | undefined;

  constructor(list: LinkedList<Item>, item: Item) {
    this.list = list;
    this.item = item;
  }
}

/**
 * Items in order of arrival, any of which can leave at once. A Set would do, but under churn its outgrown tables keep
 * closed connections alive into the old generation, which measured as a quarter of the runtime's own cost.
 */
export class LinkedList<Item> {
  size = 0;
  #head: ListNode<Item> | undefined;
  #tail: ListNode<Item> | undefined;

  get first(): Item | undefined {
    return this.#head?.item;
  }

  append(item: Item): ListNode<Item> {
    const node = new ListNode(this, item);
    node.previous = this.#tail;
    if (this.#tail) this.#tail.next = node;
    else this.#head = node;
    this.#tail = node;
    this.size++;
    return node;
  }

  /** Does nothing to a node that is not in this list. Returns whether it was. */
  remove(node: ListNode<Item> | undefined): boolean {
    if (node?.list !== this) return false;
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.#head = next;
    if (next) next.previous = previous;
    else this.#tail = previous;
    node.list = node.previous = node.next = undefined;
    this.size--;
    return true;
  }

  shift(): Item | undefined {
    const item = this.first;
    this.remove(this.#head);
    return item;
  }

  /** A copy, which stays whole while items leave. */
  toArray(): Item[] {
    const items = [];
    for (let node = this.#head; node; node = node.next) items.push(node.item);
    return items;
  }
}
