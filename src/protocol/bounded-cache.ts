/**
 * A cache of about `capacity` in total weight that forgets what was used least lately. It keeps two
 * generations and drops the older one whole, so a hit costs one look-up and no bookkeeping.
 */
export class BoundedCache<Key, Item> {
  #young = new Map<Key, Item>();
  #old = new Map<Key, Item>();
  #youngWeight = 0;

  constructor(
    private readonly capacity: number,
    private readonly weigh: (item: Item) => number = () => 1,
  ) {}

  get(key: Key): Item | undefined {
    const young = this.#young.get(key);
    if (young !== undefined) return young;
    const old = this.#old.get(key);
    if (old !== undefined) this.set(key, old);
    return old;
  }

  set(key: Key, item: Item): void {
    this.delete(key);
    const weight = this.#weightOf(item);
    if (this.#youngWeight + weight > this.capacity / 2) {
      this.#old = this.#young;
      this.#young = new Map();
      this.#youngWeight = 0;
    }
    this.#young.set(key, item);
    this.#youngWeight += weight;
  }

  delete(key: Key): void {
    const young = this.#young.get(key);
    if (young !== undefined) {
      this.#youngWeight -= this.#weightOf(young);
      this.#young.delete(key);
    }
    this.#old.delete(key);
  }

  clear(): void {
    this.#young.clear();
    this.#old.clear();
    this.#youngWeight = 0;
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
