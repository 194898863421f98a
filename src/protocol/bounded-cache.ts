interface Slot<Item> {
  readonly item: Item;
  readonly weight: number;
  /** Since it last went to the back. */
  used: boolean;
}

/** The share that is freed at once, since each walk from a map's start passes its deleted entries again. */
const SLACK = 1 / 32;
/** Of the items offered to a full cache, one in this many is taken. */
const TAKEN_ONE_IN = 8;

/**
 * A cache of at most `capacity` in total weight that forgets what has not been used lately. It is the second-chance
 * algorithm, so a hit costs one look-up and sets one flag.
 */
export class BoundedCache<Key, Item> {
  readonly #slots = new Map<Key, Slot<Item>>();
  #weight = 0;
  #offers = 0;

  constructor(
    private readonly capacity: number,
    private readonly weigh: (item: Item) => number = () => 1,
  ) {}

  get(key: Key): Item | undefined {
    const slot = this.#slots.get(key);
    if (slot) slot.used = true;
    return slot?.item;
  }

  set(key: Key, item: Item): void {
    this.delete(key);
    const weight = this.#weightOf(item);
    if (this.#weight + weight > this.capacity) this.#shrinkTo(this.capacity * (1 - SLACK) - weight);
    this.#slots.set(key, { item, weight, used: false });
    this.#weight += weight;
  }

  /** For an item that is cheap to get again. What is asked for often soon gets in, and a scan displaces little. */
  offer(key: Key, item: Item): void {
    const hasRoom = this.#weight < this.capacity * (1 - 2 * SLACK);
    if (hasRoom || ++this.#offers % TAKEN_ONE_IN === 0) this.set(key, item);
  }

  delete(key: Key): void {
    this.#weight -= this.#slots.get(key)?.weight ?? 0;
    this.#slots.delete(key);
  }

  clear(): void {
    this.#slots.clear();
    this.#weight = 0;
  }

  /** Oldest first. One that has been used goes to the back instead, once. */
  #shrinkTo(weight: number): void {
    for (const [key, slot] of this.#slots) {
      if (this.#weight <= weight) return;
      this.#slots.delete(key);
      if (slot.used) this.#slots.set(key, { ...slot, used: false });
      else this.#weight -= slot.weight;
    }
  }

  // Capped, so that a few huge items, the dearest to rebuild, do not keep evicting each other.
  #weightOf(item: Item): number {
    return Math.max(1, Math.min(this.weigh(item), this.capacity / 32));
  }
}

/** For a pure function that is asked the same on every request. */
export function memoized<Result>(
  capacity: number,
  compute: (text: string) => Result,
): (text: string) => Result {
  const results = new BoundedCache<string, Result>(capacity);
  return (text) => {
    const known = results.get(text);
    if (known !== undefined) return known;
    const result = compute(text);
    results.set(text, result);
    return result;
  };
}
