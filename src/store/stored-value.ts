// Every value passes these two functions on its way to the disk and back. They add and verify its checksum: a CRC-32
// of the value that starts from a hash of the table and the key, so that a value is valid in one place only.
import { crc32 } from 'node:zlib';
import { quote } from '../util/value.js';
import { Corruption } from './corruption.js';
import type { Key } from './table.js';

/** The checksum follows the value, lowest byte first. */
export const CHECKSUM_BYTES = 4;
/** The start and the factor of FNV-1a. Each step is reversible, so one changed word always changes the hash. */
const [FNV_OFFSET, FNV_PRIME] = [0x811c9dc5, 0x01000193];
/** lmdb may read a key back changed if its text has a control character or half a surrogate pair. */
// oxlint-disable-next-line no-control-regex
const UNSTABLE_TEXT = /[\0-\x04\ud800-\udfff]/;
const float = new DataView(new ArrayBuffer(8));

/** What is stored under `key` for the bytes that a table's codec made. An unstable key is left out of the checksum. */
export function toStored(table: string, key: Key | undefined, encoded: Uint8Array): Buffer {
  const stored = Buffer.allocUnsafe(encoded.length + CHECKSUM_BYTES);
  stored.set(encoded);
  const covered = key !== undefined && isStable(key) ? key : undefined;
  stored.writeUInt32LE(crc32(encoded, seedOf(table, covered)), encoded.length);
  return stored;
}

/**
 * The bytes that `toStored` was given, as a view of `stored`. That may be lmdb's one large buffer with its
 * `length` overridden, so methods that go by the real size must not be used on it.
 */
export function fromStored(table: string, key: Key, stored: Uint8Array): Buffer {
  const length = stored.length - CHECKSUM_BYTES;
  if (length >= 0) {
    const encoded = Buffer.from(stored.buffer, stored.byteOffset, length);
    const checksum = checksumAt(stored, length);
    if (checksum === crc32(encoded, seedOf(table, key))) return encoded;
    if (checksum === crc32(encoded, seedOf(table, undefined))) return encoded;
  }
  throw damagedEntry(table, key);
}

/** Whether `stored` was written under a key that lmdb reads back as it was. */
export function coversKey(table: string, key: Key, stored: Uint8Array): boolean {
  const encoded = fromStored(table, key, stored);
  return checksumAt(stored, encoded.length) === crc32(encoded, seedOf(table, key));
}

export function damagedEntry(table: string, key: Key): Corruption {
  // A damaged key may be read as a BigInt or a symbol, which JSON cannot show.
  const shown = [key].flat().map((part) => (typeof part === 'number' ? part : String(part)));
  return new Corruption(`the entry ${quote(shown)} of the table ${table} is damaged`);
}

function checksumAt(bytes: Uint8Array, at: number): number {
  const low = (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8) | ((bytes[at + 2] ?? 0) << 16);
  return (low | ((bytes[at + 3] ?? 0) << 24)) >>> 0;
}

function isStable(key: Key): boolean {
  return typeof key === 'object' ? key.every(isStable) : typeof key === 'number' || !UNSTABLE_TEXT.test(key);
}

/** A list of one part hashes as that part, since lmdb reads it back as such. */
function seedOf(table: string, key: Key | undefined): number {
  let hash = withPart(FNV_OFFSET, table);
  if (Array.isArray(key)) for (const part of key) hash = withPart(hash, part);
  else if (key !== undefined) hash = withPart(hash, key);
  return hash >>> 0;
}

function withPart(start: number, part: unknown): number {
  let hash = start;
  if (typeof part === 'number') {
    float.setFloat64(0, part);
    hash = Math.imul(Math.imul(hash ^ float.getInt32(0), FNV_PRIME) ^ float.getInt32(4), FNV_PRIME);
  } else if (typeof part === 'string') {
    for (let i = 0; i < part.length; i++) hash = Math.imul(hash ^ part.charCodeAt(i), FNV_PRIME);
  }
  // The rotation ends the part. It also brings down the high bits, where whole numbers differ.
  return Math.imul((hash << 15) | (hash >>> 17), FNV_PRIME);
}
