import { encodeCbor } from '../protocol/codecs/cbor.js';
import { decodeOwnCbor } from '../protocol/codecs/own-cbor.js';
import { messageOf } from '../protocol/errors.js';
import { isValue } from '../util/value.js';
import { Corruption } from './corruption.js';

export const MAX_STORED_NESTING = 512;

/** Turns the values of one table into bytes, and back. */
export interface ValueCodec<V> {
  /** The store copies the bytes at once. */
  encode(value: V): Buffer;
  /** The bytes are valid only until the next use of any table, so a value that is kept must copy them. */
  decode(bytes: Buffer): V;
}

/** The CBOR of the wire, so whatever a request can carry comes back unchanged. A table holds only what was put. */
export function cborCodec<V>(): ValueCodec<V>;
export function cborCodec(): ValueCodec<unknown> {
  return CBOR;
}

export function unreadable(error: unknown): Corruption {
  return new Corruption(`a stored value cannot be read: ${messageOf(error)}`);
}

const CBOR: ValueCodec<unknown> = {
  decode(bytes) {
    try {
      return decodeOwnCbor(bytes, MAX_STORED_NESTING);
    } catch (error) {
      throw unreadable(error);
    }
  },
  encode(value) {
    if (!isValue(value)) throw new Error('only what a payload can hold may be stored');
    return encodeCbor(value);
  },
};
