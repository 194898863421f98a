interface Slot<Item> {
  readonly item: Item;
  readonly weight: number;
  /** Since it last went to the back. */
  used: boolean;
}

/** The share that is freed at once, since each walk from a map's start passes its deleted entries again. */
const SLACK = 1 / 32;
/** Of the items offered to a full cache. */
const TAKEN_ONE_IN = 16;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;
const MAX_DECLINED = 8;

/**
 * A cache of at most `capacity` in total weight that forgets what has not been used lately. It is the second-chance
 * algorithm, so a hit costs one look-up and sets one flag.
 */
export class BoundedCache<Key, Item> {
  readonly #slots = new Map<Key, Slot<Item>>();
  /** The latest offers that were not taken, since one request asks for the same item several times. */
  #declined: Map<Key, Item> | undefined;
  #weight = 0;
  #lot = 0;

  constructor(
    private readonly capacity: number,
    private readonly weigh: (item: Item) => number = () => 1,
  ) {}

  get(key: Key): Item | undefined {
    const slot = this.#slots.get(key);
    if (!slot) return this.#declined?.get(key);
    slot.used = true;
    return slot.item;
  }

  set(key: Key, item: Item): void {
    this.delete(key);
    const weight = this.#weightOf(item);
    if (this.#weight + weight > this.capacity) this.#shrinkTo(this.capacity * (1 - SLACK) - weight);
    this.#slots.set(key, { item, weight, used: false });
    this.#weight += weight;
  }

  /** For an item that is cheap to get again. What is asked for often soon gets in, and a scan displaces little. */
  setIfAdmitted(key: Key, item: Item): void {
    const hasRoom = this.#weight < this.capacity * (1 - 2 * SLACK);
    if (hasRoom || this.#shouldAdmit()) return this.set(key, item);
    this.delete(key);
    if (!this.#declined || this.#declined.size === MAX_DECLINED) this.#declined = new Map();
    this.#declined.set(key, item);
  }

  delete(key: Key): void {
    this.#weight -= this.#slots.get(key)?.weight ?? 0;
    this.#slots.delete(key);
    this.#declined?.delete(key);
  }

  clear(): void {
    this.#slots.clear();
    this.#declined = undefined;
    this.#weight = 0;
  }

  /** A plain count would never take an item that comes in step with it. These steps fall evenly in any rhythm. */
  #shouldAdmit(): boolean {
    this.#lot = (this.#lot + GOLDEN_RATIO) % 1;
    return this.#lot < 1 / TAKEN_ONE_IN;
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
