// Every value passes here on its way to the disk and back, to get its checksum and have it verified. That is a CRC-32
// of the value which starts from a hash of the table's name and the raw key, so a value is valid in one place only.
import { crc32 } from 'node:zlib';
import { quote } from '../util/value.js';
import { Corruption } from './corruption.js';
import { fromRawKey } from './overlay/raw-key.js';

/** The checksum follows the value, lowest byte first. */
const CHECKSUM_BYTES = 4;
/** The start and the factor of FNV-1a. Each step is reversible, so one changed byte always changes the hash. */
const [FNV_OFFSET, FNV_PRIME] = [0x811c9dc5, 0x01000193];
const MAX_KEPT_VIEW = 1024;

/** Views of lmdb's one reused buffer, which it marks with `isGlobal`. Making one for each read is slow. */
let views: { of?: Uint8Array; byLength: Map<number, Buffer> } = { byLength: new Map() };

/** What is stored under `rawKey` for the bytes that a table's codec made. */
export function toStored(table: string, rawKey: string, encoded: Uint8Array): Buffer {
  const stored = Buffer.allocUnsafe(encoded.length + CHECKSUM_BYTES);
  stored.set(encoded);
  const checksum = checksumOf(table, rawKey, encoded);
  for (let index = 0; index < CHECKSUM_BYTES; index++)
    stored[encoded.length + index] = checksum >>> (8 * index);
  return stored;
}

/**
 * The bytes that `toStored` was given, as a view of `stored`. That may be lmdb's one large buffer with its
 * `length` overridden, so methods that go by the real size must not be used on it.
 */
export function fromStored(table: string, rawKey: string, stored: Uint8Array): Buffer {
  const at = stored.length - CHECKSUM_BYTES;
  if (at < 0) throw damagedEntry(table, rawKey);
  const encoded = withoutChecksum(stored);
  const low = (stored[at] ?? 0) | ((stored[at + 1] ?? 0) << 8) | ((stored[at + 2] ?? 0) << 16);
  const checksum = (low | ((stored[at + 3] ?? 0) << 24)) >>> 0;
  if (checksum !== checksumOf(table, rawKey, encoded)) throw damagedEntry(table, rawKey);
  return encoded;
}

/** Like `fromStored`, for bytes that have been verified. */
export function withoutChecksum(stored: Uint8Array): Buffer {
  const length = stored.length - CHECKSUM_BYTES;
  if (!('isGlobal' in stored) || length > MAX_KEPT_VIEW) return viewOf(stored, length);
  if (stored !== views.of) views = { of: stored, byLength: new Map() };
  let view = views.byLength.get(length);
  if (!view) views.byLength.set(length, (view = viewOf(stored, length)));
  return view;
}

export function damagedEntry(table: string, rawKey: string): Corruption {
  return new Corruption(`the entry ${shown(rawKey)} of the table ${table} is damaged`);
}

/** A damaged key may be read as a BigInt, which JSON cannot show, or not be readable at all. */
function shown(rawKey: string): string {
  try {
    return quote(fromRawKey(rawKey));
  } catch {
    return quote(rawKey);
  }
}

function viewOf(stored: Uint8Array, length: number): Buffer {
  return Buffer.from(stored.buffer, stored.byteOffset, length);
}

function checksumOf(table: string, rawKey: string, encoded: Uint8Array): number {
  return crc32(encoded, hashOf(rawKey, hashOf(table, FNV_OFFSET)) >>> 0);
}

/** As if a NUL followed the text. */
function hashOf(text: string, start: number): number {
  let hash = start;
  for (let index = 0; index < text.length; index++)
    hash = Math.imul(hash ^ text.charCodeAt(index), FNV_PRIME);
  return Math.imul(hash, FNV_PRIME);
}
