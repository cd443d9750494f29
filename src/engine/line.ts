/** An item's place in a line. */
export class Spot<Item> {
  readonly item: Item;
  line: Line<Item> | undefined;
  ahead: Spot<Item> | undefined;
  behind: Spot<Item> | undefined;

  constructor(line: Line<Item>, item: Item) {
    this.line = line;
    this.item = item;
  }
}

/**
 * Items in order of arrival, any of which can leave at once. A Set would do, but under churn its outgrown tables keep
 * closed connections alive into the old generation, which measured as a quarter of the runtime's own cost.
 */
export class Line<Item> {
  size = 0;
  #front: Spot<Item> | undefined;
  #back: Spot<Item> | undefined;

  get first(): Item | undefined {
    return this.#front?.item;
  }

  join(item: Item): Spot<Item> {
    const spot = new Spot(this, item);
    spot.ahead = this.#back;
    if (this.#back) this.#back.behind = spot;
    else this.#front = spot;
    this.#back = spot;
    this.size++;
    return spot;
  }

  /** Does nothing to a spot that is not in this line. Returns whether it was. */
  leave(spot: Spot<Item> | undefined): boolean {
    if (spot?.line !== this) return false;
    const { ahead, behind } = spot;
    if (ahead) ahead.behind = behind;
    else this.#front = behind;
    if (behind) behind.ahead = ahead;
    else this.#back = ahead;
    spot.line = spot.ahead = spot.behind = undefined;
    this.size--;
    return true;
  }

  /** A copy, which stays whole while items leave. */
  toArray(): Item[] {
    const items = [];
    for (let spot = this.#front; spot; spot = spot.behind) items.push(spot.item);
    return items;
  }
}
