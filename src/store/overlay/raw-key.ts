// A raw key is the bytes that LMDB stores for a key, one character to a byte. So `<` orders them as LMDB does.
import { fromBufferKey, writeKey } from 'ordered-binary';
import type { Key } from '../table.js';

export const MAX_KEY_BYTES = 1978;
/** The length of a number that is the first of several parts. */
export const LEADING_BYTES = 9;

/** The library reads a key from a whole buffer, and attaches a `DataView` to it. One buffer for each length saves making both. */
const buffersByLength = new Map<number, Buffer>();
const scratch = Buffer.alloc(8192);

export function toRawKey(key: Key): string {
  return scratch.toString('latin1', 0, writeKey(key, scratch, 0));
}

/** A table holds only the keys that were put. */
export function fromRawKey<K extends Key>(rawKey: string): K;
export function fromRawKey(rawKey: string): unknown {
  let buffer = buffersByLength.get(rawKey.length);
  if (!buffer) buffersByLength.set(rawKey.length, (buffer = scratch.subarray(0, rawKey.length)));
  writeRawKey(rawKey, buffer, 0);
  return fromBufferKey(buffer);
}

/** Gives the position after it. A loop would be slower: the libraries add members to their buffers, so V8 sees many kinds. */
export function writeRawKey(rawKey: string, target: Buffer, position: number): number {
  return position + target.write(rawKey, position, 'latin1');
}

/** The options with which lmdb takes and gives raw keys, and gives each value in its one reused buffer. */
export const RAW_ACCESS = {
  keyEncoder: {
    writeKey(rawKey: string, target: Buffer, position: number): number {
      const end = writeRawKey(rawKey, target, position);
      // lmdb compares keys four bytes at a time, and so reads past the end.
      target[end] = target[end + 1] = target[end + 2] = target[end + 3] = 0;
      return end;
    },
    readKey: (source: Buffer, start: number, end: number): string => source.toString('latin1', start, end),
  },
  encoder: { encode: (bytes: Buffer): Buffer => bytes, decode: (bytes: Buffer): Buffer => bytes },
};
