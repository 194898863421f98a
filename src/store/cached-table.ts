import { BoundedCache, RARELY } from '../util/bounded-cache.js';
import { ShortLivedMap } from '../util/short-lived-map.js';
import type { Store } from './store.js';
import type { Key, Table } from './table.js';
import type { ValueCodec } from './value-codec.js';

const ABSENT = Symbol('absent');
/** How many keys without a value would fill the cache. */
const MAX_ABSENT = 4096;

/** Values of this size or more get a cache of their own, so that they do not crowd out many small ones. */
export interface LargeValues {
  readonly from: number;
  readonly capacity: number;
}

interface PendingEntry<V> {
  writes: number;
  /** The last value put. Later writes of the same batch read it without decoding it again. */
  value: V | undefined;
  batchId: number;
}

/**
 * A table that keeps decoded values in memory. Callers must not change what they get.
 *
 * A key that an uncommitted write has touched bypasses the cache until that write has ended. Every cached
 * value is therefore the same for the writer and for readers, and an abort leaves nothing to undo.
 */
export class CachedTable<K extends Key, V> {
  readonly uncached: Table<K, V>;
  readonly #cache: BoundedCache<number | string, V | typeof ABSENT>;
  readonly #large: { readonly from: number; readonly cache: BoundedCache<number | string, V> } | undefined;
  readonly #pending = new ShortLivedMap<number | string, PendingEntry<V>>();
  /** What `putLater` has been given in this write. */
  #deferred: Map<number | string, [K, V]> | undefined;

  constructor(
    private readonly store: Store,
    name: string,
    capacity: number,
    private readonly sizeOf: (value: V) => number = () => 1,
    codec?: ValueCodec<V>,
    large?: LargeValues,
  ) {
    this.uncached = store.table(name, codec, () => this.#flush());
    this.#cache = new BoundedCache(capacity, (value) =>
      value === ABSENT ? capacity / MAX_ABSENT : sizeOf(value),
    );
    this.#large = large && {
      from: large.from,
      cache: new BoundedCache(large.capacity, sizeOf, { admittedShare: RARELY }),
    };
  }

  get(key: K): V | undefined {
    const cacheKey = cacheKeyOf(key);
    const cached = this.#cache.get(cacheKey);
    if (cached !== undefined) return cached === ABSENT ? undefined : cached;
    const large = this.#large?.cache.get(cacheKey);
    if (large !== undefined) return large;
    const pending = this.#pending.get(cacheKey);
    if (pending?.batchId === this.store.batchId) return pending.value;
    const value = this.uncached.get(key);
    if (!pending) this.#offer(cacheKey, value);
    return value;
  }

  put(key: K, value: V): void {
    this.uncached.put(key, value);
    this.#markPending(cacheKeyOf(key), value);
  }

  /** Like `put`, for a key that one write changes many times. Only its last value is encoded and stored. */
  putLater(key: K, value: V): void {
    if (!this.#deferred)
      this.store.defer({ flush: () => this.#flush(), discard: () => (this.#deferred = undefined) });
    (this.#deferred ??= new Map()).set(cacheKeyOf(key), [key, value]);
    this.#markPending(cacheKeyOf(key), value);
  }

  remove(key: K): void {
    this.uncached.remove(key);
    this.#markPending(cacheKeyOf(key), undefined);
  }

  /** Stores what `putLater` was given. */
  protected putDeferred(key: K, value: V): void {
    this.uncached.put(key, value);
  }

  #offer(cacheKey: number | string, value: V | undefined): void {
    if (value === undefined) this.#cache.setIfAdmitted(cacheKey, ABSENT);
    else if (this.#large && this.sizeOf(value) >= this.#large.from)
      this.#large.cache.setIfAdmitted(cacheKey, value);
    else this.#cache.setIfAdmitted(cacheKey, value);
  }

  #flush(): void {
    const deferred = this.#deferred;
    if (!deferred) return;
    this.#deferred = undefined;
    for (const [key, value] of deferred.values()) this.putDeferred(key, value);
  }

  #markPending(cacheKey: number | string, value: V | undefined): void {
    const pending = this.#pending.get(cacheKey) ?? { writes: 0, value, batchId: 0 };
    pending.writes++;
    pending.value = value;
    pending.batchId = this.store.batchId;
    this.#pending.set(cacheKey, pending);
    this.#cache.delete(cacheKey);
    this.#large?.cache.delete(cacheKey);
    this.store.afterWrite(() => {
      if (--pending.writes === 0) this.#pending.delete(cacheKey);
    });
  }
}

function cacheKeyOf(key: Key): number | string {
  return typeof key === 'object' ? key.join('\0') : key;
}
