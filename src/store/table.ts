import type { Database } from 'lmdb';
import { fromStored, toStored } from './stored-value.js';
import type { ValueCodec } from './value-codec.js';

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
    private readonly name: string,
    private readonly codec: ValueCodec<V>,
    private readonly opened: Database<Buffer, K>,
    private readonly requireWrite: () => void,
    private readonly beforeUse?: () => void,
  ) {}

  get(key: K): V | undefined {
    const stored = this.#database.getBinaryFast(key);
    return stored && this.#decode(key, stored);
  }

  put(key: K, value: V): void {
    this.requireWrite();
    this.#database.putSync(key, toStored(this.name, key, this.codec.encode(value)));
  }

  remove(key: K): void {
    this.requireWrite();
    this.#database.removeSync(key);
  }

  first(range: Range = {}): { key: K; value: V } | undefined {
    // Spread, to run the cursor to its end and so close it.
    const [entry] = [...this.#database.getRange({ ...range, limit: 1 })];
    return entry && { key: entry.key, value: this.#decode(entry.key, entry.value) };
  }

  /** Holds no cursor between steps, so the caller may write or wait while it iterates. */
  *entries(range: Range = {}): Generator<{ key: K; value: V }> {
    let left = range.limit ?? Infinity;
    // Pages start small, since most callers stop early and a value may be large.
    for (let size = 2, rest = range; left > 0; size = Math.min(size * 2, PAGE)) {
      const page = [...this.#database.getRange({ ...rest, limit: Math.min(size, left) })];
      for (const { key, value } of page) yield { key, value: this.#decode(key, value) };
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

  #decode(key: K, stored: Uint8Array): V {
    return this.codec.decode(fromStored(this.name, key, stored));
  }

  get #database(): Database<Buffer, K> {
    this.beforeUse?.();
    return this.opened;
  }
}
