import type { LayeredTable } from './overlay/layered-table.js';
import type { RawRange } from './overlay/merge.js';
import { fromRawKey, MAX_KEY_BYTES, toRawKey } from './overlay/raw-key.js';
import { toStored, withoutChecksum } from './stored-value.js';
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
  /** `change` records a value, or null for a removal, as part of the present write. */
  constructor(
    private readonly opened: LayeredTable,
    private readonly codec: ValueCodec<V>,
    private readonly change: (rawKey: string, stored: Buffer | null) => void,
    private readonly beforeUse?: () => void,
  ) {}

  get(key: K): V | undefined {
    const rawKey = toRawKey(key);
    const stored = this.#layers.get(rawKey);
    return stored && this.codec.decode(this.opened.stored.verify(rawKey, stored));
  }

  put(key: K, value: V): void {
    const { name } = this.#layers;
    const rawKey = toRawKey(key);
    // LMDB would refuse it only at the checkpoint, after the write was answered.
    if (rawKey.length === 0 || rawKey.length > MAX_KEY_BYTES)
      throw new Error(`a key must have 1 to ${MAX_KEY_BYTES} bytes, and this has ${rawKey.length}`);
    this.change(rawKey, toStored(name, rawKey, this.codec.encode(value)));
  }

  remove(key: K): void {
    this.beforeUse?.();
    this.change(toRawKey(key), null);
  }

  first(range: Range = {}): { key: K; value: V } | undefined {
    const [entry] = this.#layers.read(toRawRange(range), 1);
    return entry && this.#toEntry(entry);
  }

  /** Holds no cursor between steps, so the caller may write or wait while it iterates. */
  *entries(range: Range = {}): Generator<{ key: K; value: V }> {
    let left = range.limit ?? Infinity;
    // Pages start small, since most callers stop early and a value may be large.
    for (let size = 2, rest = toRawRange(range); left > 0; size = Math.min(size * 2, PAGE)) {
      const page = this.#layers.read(rest, Math.min(size, left));
      for (const entry of page) yield this.#toEntry(entry);
      const last = page[size - 1];
      if (!last) return;
      left -= size;
      rest = { ...rest, start: last.key, exclusiveStart: true };
    }
  }

  /** Costs as much as the range is long. */
  count(range: Range = {}): number {
    return this.#layers.count(toRawRange(range));
  }

  /** Tells `listener` of each damaged entry that a read meets, if its key can be read. The key may be what is damaged. */
  onDamage(listener: (key: unknown) => void): void {
    this.opened.stored.onDamage = (rawKey) => {
      try {
        listener(fromRawKey(rawKey));
      } catch {
        // The read reports the damage all the same.
      }
    };
  }

  #toEntry(raw: { key: string; value: Buffer }): { key: K; value: V } {
    return { key: fromRawKey<K>(raw.key), value: this.codec.decode(withoutChecksum(raw.value)) };
  }

  get #layers(): LayeredTable {
    this.beforeUse?.();
    return this.opened;
  }
}

function toRawRange({ start, end, exclusiveStart, reverse }: Range): RawRange {
  return { start: toRawBound(start), end: toRawBound(end), exclusiveStart, reverse };
}

/** A key of no parts, as `prefixed()` starts with, is no bound. */
function toRawBound(key: Key | undefined): string | undefined {
  return (key !== undefined && toRawKey(key)) || undefined;
}
