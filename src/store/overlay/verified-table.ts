// A changed bit in a key makes LMDB miss that entry, or others, with no error. A policy or a spent limit would then
// seem not to exist. But a search always ends between two entries, and if it went wrong, one of the two is damaged or
// lies on the wrong side of the key. So a key counts as absent only once both have been verified.
import type { Database, Transaction } from 'lmdb';
import { Corruption } from '../corruption.js';
import { fromStored } from '../stored-value.js';
import type { RawRange } from './merge.js';
import type { RawCursor } from './packed-map.js';

export interface ReadContext {
  /** The state of LMDB that an inspection keeps to. Otherwise each read sees the latest. */
  transaction: Transaction | undefined;
  onError(error: unknown): void;
}

/** Must be closed, since an open cursor keeps LMDB from reusing pages. */
export interface StoredCursor extends RawCursor {
  close(): void;
}

/** Sort before and after every raw key. */
const [LOWEST, HIGHEST] = ['', '\uffff'];
const EMPTY: StoredCursor = { key: undefined, value: () => null, advance() {}, close() {} };

/** Reads one table of LMDB, and throws a `Corruption` rather than overlook an entry. */
export class VerifiedTable {
  /** Told of each entry that fails its checksum. */
  onDamage: (key: string) => void = () => {};
  /** LMDB has no key between these two. Most misses repeat, as in an empty table or at the end of a full one. */
  #gapStart = HIGHEST;
  #gapEnd = LOWEST;

  /** `isRemoved` says whether a removal of the key awaits a checkpoint. */
  constructor(
    private readonly name: string,
    private readonly database: Database<Uint8Array, string>,
    private readonly context: ReadContext,
    private readonly isRemoved: (key: string) => boolean,
  ) {}

  /** The caller verifies the value. It lasts until the next use of any table. */
  get(key: string): Uint8Array | undefined {
    if (this.#isInGap(key)) return undefined;
    const stored = this.getUnverified(key);
    if (stored) return stored;
    const [before, after] = [this.#nearest(key, true), this.#nearest(key, false)];
    if (before === key || after === key) throw this.#outOfOrder();
    [this.#gapStart, this.#gapEnd] = [before, after];
    return undefined;
  }

  getUnverified(key: string): Uint8Array | undefined {
    const database: { getBinaryFast(key: string, options: object): Buffer | undefined } = this.database;
    // The library's type lacks this second parameter, of which it reads `transaction`.
    return database.getBinaryFast(key, this.context);
  }

  /** Stands on the first entry, and verifies each. It runs on past the range's end, since that key may be damaged too. */
  cursor({ start, end, reverse = false }: RawRange): StoredCursor {
    const [low = LOWEST, high = HIGHEST] = reverse ? [end, start] : [start, end];
    const fitsBelow = low > this.#gapStart || this.#gapStart === LOWEST;
    if (fitsBelow && (high < this.#gapEnd || this.#gapEnd === HIGHEST)) return EMPTY;
    const behind = start === undefined ? (reverse ? HIGHEST : LOWEST) : this.#nearest(start, !reverse);
    const cursor = this.#open(start, reverse);
    if (cursor.key !== start || start === undefined) {
      if (behind === start) {
        cursor.close();
        throw this.#outOfOrder();
      }
      this.#gapStart = reverse ? (cursor.key ?? LOWEST) : behind;
      this.#gapEnd = reverse ? behind : (cursor.key ?? HIGHEST);
    }
    return cursor;
  }

  /** Gives the bytes that the table's codec made. */
  verify(key: string, stored: Uint8Array): Buffer {
    try {
      return fromStored(this.name, key, stored);
    } catch (error) {
      throw this.#reported(key, error);
    }
  }

  /** For an entry that a cursor passes. Damage no longer matters once the entry has been removed. */
  verifyUnlessRemoved(key: string, stored: Uint8Array): void {
    try {
      fromStored(this.name, key, stored);
    } catch (error) {
      if (!this.isRemoved(key)) throw this.#reported(key, error);
    }
  }

  /** Lets LMDB find the page for this key, which throws if one on the way is damaged. */
  requireReachable(key: string): void {
    if (!this.#isInGap(key)) this.getUnverified(key);
  }

  /** Call it once a transaction has added to the table, before the layers above drop those entries. */
  forgetGap(): void {
    [this.#gapStart, this.#gapEnd] = [HIGHEST, LOWEST];
  }

  #isInGap(key: string): boolean {
    return key > this.#gapStart && key < this.#gapEnd;
  }

  /** The key itself, or the next in that direction. */
  #nearest(key: string, reverse: boolean): string {
    const cursor = this.#open(key, reverse);
    cursor.close();
    return cursor.key ?? (reverse ? LOWEST : HIGHEST);
  }

  #open(start: string | undefined, reverse: boolean): StoredCursor {
    // Both ends are named even when undefined, or lmdb would put a key of its own there.
    const range = { start, end: undefined, reverse, transaction: this.context.transaction };
    const cursor = new LmdbCursor(this.database.getRange(range)[Symbol.iterator](), this);
    try {
      cursor.advance();
      const { key } = cursor;
      if (start !== undefined && key !== undefined && (reverse ? key > start : key < start))
        throw this.#outOfOrder();
      return cursor;
    } catch (error) {
      cursor.close();
      throw error;
    }
  }

  #reported(key: string, error: unknown): unknown {
    this.context.onError(error);
    this.onDamage(key);
    return error;
  }

  #outOfOrder(): Corruption {
    const error = new Corruption(`the keys of the table ${this.name} are out of order`);
    this.context.onError(error);
    return error;
  }
}

class LmdbCursor implements StoredCursor {
  key: string | undefined;
  #value: Uint8Array | null = null;

  constructor(
    private readonly entries: Iterator<{ key: string; value: Uint8Array }>,
    private readonly table: VerifiedTable,
  ) {}

  /** lmdb's one reused buffer, with its `length` overridden. */
  value(): Uint8Array | null {
    return this.#value;
  }

  advance(): void {
    const next = this.entries.next();
    this.key = next.done ? undefined : next.value.key;
    this.#value = next.done ? null : next.value.value;
    if (!next.done) this.table.verifyUnlessRemoved(next.value.key, next.value.value);
  }

  close(): void {
    this.entries.return?.();
  }
}
