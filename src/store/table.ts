import type { Database } from 'lmdb';

/** At most 1,978 bytes, and text in it holds no NUL. */
export type Key = number | string | (number | string)[];

export interface Range {
  readonly start?: Key;
  /** Exclusive. */
  readonly end?: Key;
  readonly exclusiveStart?: boolean;
  readonly reverse?: boolean;
  readonly limit?: number;
}

/** Sorts after every number and text in a key. */
const LAST = '\u{10ffff}';
const PAGE = 64;

/** The keys that begin with these parts. */
export function prefixed(...parts: (number | string)[]): Range {
  return { start: parts, end: [...parts, LAST] };
}

/** An ordered map on disk. Inside `Store.write` it sees that write; outside, what is durable. */
export class Table<K extends Key, V> {
  constructor(
    private readonly opened: Database<V, K>,
    private readonly requireWrite: () => void,
    private readonly beforeUse?: () => void,
  ) {}

  get(key: K): V | undefined {
    return this.#database.get(key);
  }

  put(key: K, value: V): void {
    this.requireWrite();
    this.#database.putSync(key, value);
  }

  remove(key: K): void {
    this.requireWrite();
    this.#database.removeSync(key);
  }

  first(range: Range = {}): { key: K; value: V } | undefined {
    // Spread, to run the cursor to its end and so close it.
    return [...this.#database.getRange({ ...range, limit: 1 })][0];
  }

  /** Holds no cursor between steps, so the caller may write or wait while it iterates. */
  *entries(range: Range = {}): Generator<{ key: K; value: V }> {
    let left = range.limit ?? Infinity;
    // Pages start small, since most callers stop early and a value may be large.
    for (let size = 2, rest = range; left > 0; size = Math.min(size * 2, PAGE)) {
      const page = [...this.#database.getRange({ ...rest, limit: Math.min(size, left) })];
      yield* page;
      const last = page[size - 1];
      if (!last) return;
      left -= size;
      rest = { ...range, start: last.key, exclusiveStart: true };
    }
  }

  /** Costs as much as the range is long. */
  count(range: Range = {}): number {
    return this.#database.getKeysCount({ ...range });
  }

  get #database(): Database<V, K> {
    this.beforeUse?.();
    return this.opened;
  }
}
