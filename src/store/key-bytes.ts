// Keys as LMDB holds them.
import { bufferToKeyValue, keyValueToBuffer } from 'lmdb';
import type { Key } from './table.js';

// The library exports these, but does not declare them.
declare module 'lmdb' {
  export function keyValueToBuffer(key: unknown): Buffer;
  export function bufferToKeyValue(bytes: Buffer): unknown;
}

export function encodeKey(key: Key): Buffer {
  return keyValueToBuffer(key);
}

/** Undefined if lmdb reads it back as something other than numbers and text. */
export function decodeKey(bytes: Uint8Array): Key | undefined {
  // The library reads a little beyond the end of a number.
  const padded = Buffer.allocUnsafe(bytes.length + 12).fill(0);
  padded.set(bytes);
  const key = bufferToKeyValue(padded.subarray(0, bytes.length));
  return isPart(key) || (Array.isArray(key) && key.every(isPart)) ? key : undefined;
}

function isPart(part: unknown): part is number | string {
  return typeof part === 'number' || typeof part === 'string';
}
