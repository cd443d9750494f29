/** Keeps the latest items, up to a fixed number. */
export class RingBuffer<Item> {
  /** How many were ever added, and so the number of the next. */
  added = 0;
  readonly #size: number;
  readonly #items: Item[] = [];

  constructor(size: number) {
    this.#size = size;
  }

  /** The number of the oldest that is kept. */
  get oldest(): number {
    return this.added - this.#items.length;
  }

  add(item: Item): void {
    this.#items[this.added++ % this.#size] = item;
  }

  /** Those kept from the given number on, oldest first. */
  since(number: number): Item[] {
    const turn = this.added % this.#size;
    const ordered = [...this.#items.slice(turn), ...this.#items.slice(0, turn)];
    return ordered.slice(Math.max(number - this.oldest, 0));
  }
}
