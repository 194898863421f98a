/**
 * A map for entries that last about as long as a request.
 *
 * Once a `Map` is in V8's old generation, each table that it outgrows stays there until a full collection, and so
 * does all that was in it. Starting afresh whenever it is empty keeps it young.
 */
export class ShortLivedMap<Key, Item> {
  #items = new Map<Key, Item>();

  get size(): number {
    return this.#items.size;
  }

  get(key: Key): Item | undefined {
    return this.#items.get(key);
  }

  set(key: Key, item: Item): void {
    if (this.#items.size === 0) this.#items = new Map();
    this.#items.set(key, item);
  }

  delete(key: Key): void {
    this.#items.delete(key);
  }
}
