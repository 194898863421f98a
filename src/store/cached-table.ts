import { BoundedCache } from '../util/bounded-cache.js';
import { ShortLivedMap } from '../util/short-lived-map.js';
import type { Store } from './store.js';
import type { Key, Table } from './table.js';

const ABSENT = Symbol('absent');
/** How many keys without a value would fill the cache. */
const MAX_ABSENT = 4096;

interface Unfinished<V> {
  writes: number;
  /** What was put last, which saves the writes of the same stretch from decoding it again. */
  value: V | undefined;
  stretch: number;
}

/**
 * A table that keeps decoded values in memory. Callers must not change what they get.
 *
 * A key that an unfinished write has touched bypasses the cache until that write has ended. Every cached
 * value is therefore the same for the writer and for readers, and an abort leaves nothing to undo.
 */
export class CachedTable<K extends Key, V> {
  readonly uncached: Table<K, V>;
  readonly #cache: BoundedCache<number | string, V | typeof ABSENT>;
  readonly #unfinished = new ShortLivedMap<number | string, Unfinished<V>>();

  constructor(
    private readonly store: Store,
    name: string,
    capacity: number,
    weigh: (value: V) => number = () => 1,
  ) {
    this.uncached = store.table(name);
    this.#cache = new BoundedCache(capacity, (value) =>
      value === ABSENT ? capacity / MAX_ABSENT : weigh(value),
    );
  }

  get(key: K): V | undefined {
    const slot = slotOf(key);
    const cached = this.#cache.get(slot);
    if (cached !== undefined) return cached === ABSENT ? undefined : cached;
    const unfinished = this.#unfinished.get(slot);
    if (unfinished?.stretch === this.store.batchId) return unfinished.value;
    const value = this.uncached.get(key);
    if (!unfinished) this.#cache.setIfAdmitted(slot, value === undefined ? ABSENT : value);
    return value;
  }

  put(key: K, value: V): void {
    this.uncached.put(key, value);
    this.#touch(slotOf(key), value);
  }

  remove(key: K): void {
    this.uncached.remove(key);
    this.#touch(slotOf(key), undefined);
  }

  #touch(slot: number | string, value: V | undefined): void {
    const unfinished = this.#unfinished.get(slot) ?? { writes: 0, value, stretch: 0 };
    unfinished.writes++;
    unfinished.value = value;
    unfinished.stretch = this.store.batchId;
    this.#unfinished.set(slot, unfinished);
    this.#cache.delete(slot);
    this.store.afterWrite(() => {
      if (--unfinished.writes === 0) this.#unfinished.delete(slot);
    });
  }
}

function slotOf(key: Key): number | string {
  return typeof key === 'object' ? key.join('\0') : key;
}
