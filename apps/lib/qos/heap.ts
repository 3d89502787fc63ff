/** `serial` decides between equal keys. The heap keeps `place`. */
type Entry = { key: number; serial?: number; place?: number };

function precedes(one: Entry, other: Entry): boolean {
  return one.key < other.key || (one.key === other.key && (one.serial ?? 0) < (other.serial ?? 0));
}

/** A binary heap that gives the item with the least `key` first. An item's key must not change inside it. */
export class Heap<Item extends Entry> {
  readonly #items: Item[] = [];

  get first(): Item | undefined {
    return this.#items.length > 0 ? this.#items[0] : undefined;
  }

  add(item: Item): void {
    this.#settle(item, this.#items.length);
  }

  removeFirst(): void {
    if (this.first) this.remove(this.first);
  }

  /** Does nothing when the item is not in this heap. */
  remove(item: Item): void {
    const { place = 0 } = item;
    if (this.#items[place] !== item) return;
    const last = this.#items.pop() as Item;
    if (last !== item) this.#settle(last, place);
  }

  /** Puts an item at `from`, and moves it up or down to where it belongs. */
  #settle(item: Item, from: number): void {
    const items = this.#items;
    let at = from;
    while (at > 0 && precedes(item, items[(at - 1) >> 1])) at = this.#move((at - 1) >> 1, at);
    for (let child = 2 * at + 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && precedes(items[child + 1], items[child])) child++;
      if (!precedes(items[child], item)) break;
      at = this.#move(child, at);
    }
    items[at] = item;
    item.place = at;
  }

  /** Returns the place that is free now. */
  #move(from: number, to: number): number {
    this.#items[to] = this.#items[from];
    this.#items[to].place = to;
    return from;
  }
}
