// Reads a range from several ordered maps at once, where an earlier map hides the same key in a later one.
import type { Database, Transaction } from 'lmdb';
import type { RawCursor } from './packed-map.js';

/** Like `Range`, in raw keys. */
export interface RawRange {
  readonly start?: string;
  readonly end?: string;
  readonly exclusiveStart?: boolean;
  readonly reverse?: boolean;
}

/** Calls `visit` for each key, removals included, until it returns false. The value lasts only for that call. */
export function merge(
  cursors: readonly RawCursor[],
  { start, end, exclusiveStart, reverse }: RawRange,
  visit: (key: string, value: Uint8Array | null) => boolean,
): void {
  for (;;) {
    let first: RawCursor | undefined;
    let key: string | undefined;
    for (const cursor of cursors) {
      if (cursor.key === undefined) continue;
      if (key !== undefined && (reverse ? cursor.key <= key : cursor.key >= key)) continue;
      first = cursor;
      key = cursor.key;
    }
    if (!first || key === undefined) return;
    if (end !== undefined && (reverse ? key <= end : key >= end)) return;
    if (!(exclusiveStart && key === start) && !visit(key, first.value())) return;
    for (const cursor of cursors) if (cursor.key === key) cursor.advance();
  }
}

/** Must be closed, since an open cursor keeps LMDB from reusing pages. */
export class LmdbCursor implements RawCursor {
  key: string | undefined;
  #value: Uint8Array | null = null;
  readonly #entries: Iterator<{ key: string; value: Uint8Array }>;

  constructor(database: Database<Uint8Array, string>, range: RawRange, transaction: Transaction | undefined) {
    // Both ends are named even when undefined, or lmdb would put a key of its own there.
    const { start, end, reverse } = range;
    this.#entries = database.getRange({ start, end, reverse, transaction })[Symbol.iterator]();
  }

  /** lmdb's one reused buffer, with its `length` overridden. */
  value(): Uint8Array | null {
    return this.#value;
  }

  /** The first call finds the first entry. */
  advance(): void {
    const next = this.#entries.next();
    this.key = next.done ? undefined : next.value.key;
    this.#value = next.done ? null : next.value.value;
  }

  close(): void {
    this.#entries.return?.();
  }
}

/** Goes by `length`, which lmdb overrides on its buffer. */
export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafe(bytes.length);
  copy.set(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
  return copy;
}
