import { BoundedCache } from '../protocol/bounded-cache.js';
import type { Store } from './store.js';
import type { Key, Table } from './table.js';

/**
 * A table that keeps decoded values in memory. Callers must not change what they get.
 *
 * A key that an unfinished write has touched bypasses the cache until that write has ended. Every cached
 * value is therefore the same for the writer and for readers, and an abort leaves nothing to undo.
 */
export class CachedTable<K extends Key, V> {
  readonly uncached: Table<K, V>;
  readonly #cache: BoundedCache<number | string, V>;
  readonly #unfinished = new Map<number | string, number>();

  constructor(
    private readonly store: Store,
    name: string,
    capacity: number,
    weigh?: (value: V) => number,
  ) {
    this.uncached = store.table(name);
    this.#cache = new BoundedCache(capacity, weigh);
  }

  get(key: K): V | undefined {
    const slot = slotOf(key);
    const cached = this.#cache.get(slot);
    if (cached !== undefined) return cached;
    const value = this.uncached.get(key);
    if (value !== undefined && !this.#unfinished.has(slot)) this.#cache.set(slot, value);
    return value;
  }

  put(key: K, value: V): void {
    this.#touch(slotOf(key));
    this.uncached.put(key, value);
  }

  remove(key: K): void {
    this.#touch(slotOf(key));
    this.uncached.remove(key);
  }

  #touch(slot: number | string): void {
    this.store.afterWrite(() => {
      const others = (this.#unfinished.get(slot) ?? 1) - 1;
      if (others > 0) this.#unfinished.set(slot, others);
      else this.#unfinished.delete(slot);
    });
    this.#cache.delete(slot);
    this.#unfinished.set(slot, (this.#unfinished.get(slot) ?? 0) + 1);
  }
}

function slotOf(key: Key): number | string {
  return typeof key === 'object' ? key.join('\0') : key;
}
