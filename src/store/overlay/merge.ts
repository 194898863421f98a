// Reads a range from several ordered maps at once, where an earlier map hides the same key in a later one.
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

/** Goes by `length`, which lmdb overrides on its buffer. */
export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafe(bytes.length);
  copy.set(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
  return copy;
}
