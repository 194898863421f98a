interface Slot<Item> {
  readonly item: Item;
  readonly weight: number;
  /** Whether it was read since it was last moved to the back. */
  used: boolean;
}

interface CacheTuning {
  /** The share of the items offered to the full cache that it admits. */
  readonly admittedShare?: number;
  /** No item counts as more. By default a few huge items, the costliest to rebuild, do not keep evicting each other. */
  readonly maxWeight?: number;
}

/** The share of the capacity that one eviction frees. Batches are faster, since each walk of a `Map` passes its deleted entries. */
const SLACK = 1 / 32;
/** For a cache that a large site overruns all the time. Each item that it admits ends up in V8's old generation. */
export const RARELY = 1 / 128;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;
const DECLINED_PER_GENERATION = 32;

/**
 * A cache of at most `capacity` in total weight that forgets what has not been used lately. It is the second-chance
 * algorithm, so a hit costs one look-up and sets one flag.
 */
export class BoundedCache<Key, Item> {
  readonly #slots = new Map<Key, Slot<Item>>();
  /**
   * The latest items that were not admitted, and those before them. They are kept since one request asks for the same
   * item several times, and dropped soon enough to die in V8's young generation.
   */
  #declined: Map<Key, Item> | undefined;
  #declinedEarlier: Map<Key, Item> | undefined;
  #weight = 0;
  #phase = 0;
  readonly #admittedShare: number;
  readonly #maxWeight: number;

  constructor(
    private readonly capacity: number,
    private readonly weigh: (item: Item) => number = () => 1,
    { admittedShare = 1 / 16, maxWeight = capacity / 32 }: CacheTuning = {},
  ) {
    this.#admittedShare = admittedShare;
    this.#maxWeight = maxWeight;
  }

  get(key: Key): Item | undefined {
    const slot = this.#slots.get(key);
    if (!slot) return this.#declined?.get(key) ?? this.#declinedEarlier?.get(key);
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

  /** Like `set`, but a full cache admits only some items. Frequent ones soon get in, and a scan evicts little. */
  setIfAdmitted(key: Key, item: Item): void {
    const hasRoom = this.#weight < this.capacity * (1 - 2 * SLACK);
    if (hasRoom || this.#shouldAdmit()) return this.set(key, item);
    this.delete(key);
    if (!this.#declined || this.#declined.size === DECLINED_PER_GENERATION) {
      this.#declinedEarlier = this.#declined;
      this.#declined = new Map();
    }
    this.#declined.set(key, item);
  }

  delete(key: Key): void {
    this.#weight -= this.#slots.get(key)?.weight ?? 0;
    this.#slots.delete(key);
    this.#declined?.delete(key);
    this.#declinedEarlier?.delete(key);
  }

  clear(): void {
    this.#slots.clear();
    this.#declined = this.#declinedEarlier = undefined;
    this.#weight = 0;
  }

  /** It steps by the golden ratio, since a counter would always miss some periodic items. */
  #shouldAdmit(): boolean {
    this.#phase = (this.#phase + GOLDEN_RATIO) % 1;
    return this.#phase < this.#admittedShare;
  }

  /** Evicts the oldest items. One that has been read is moved to the back instead, once. */
  #shrinkTo(weight: number): void {
    for (const [key, slot] of this.#slots) {
      if (this.#weight <= weight) return;
      this.#slots.delete(key);
      if (slot.used) this.#slots.set(key, { ...slot, used: false });
      else this.#weight -= slot.weight;
    }
  }

  #weightOf(item: Item): number {
    return Math.max(1, Math.min(this.weigh(item), this.#maxWeight));
  }
}

/** Caches the results of a pure function that gets the same arguments on most requests. */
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
