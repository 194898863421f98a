// Every value passes these two functions on its way to the disk and back.
import type { Key } from './table.js';

/** What is stored under `key` for the bytes that a table's codec made. */
export function toStored(_table: string, _key: Key, encoded: Buffer): Buffer {
  return encoded;
}

/**
 * The bytes that `toStored` was given, as a view of `stored`. That may be lmdb's one large buffer with its
 * `length` overridden, so methods that go by the real size must not be used on it.
 */
export function fromStored(_table: string, _key: Key, stored: Uint8Array): Buffer {
  return Buffer.from(stored.buffer, stored.byteOffset, stored.length);
}
