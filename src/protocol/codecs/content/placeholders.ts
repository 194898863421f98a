// Neither cbor-x nor JSON can pass bytes through untouched, so a placeholder takes their place meanwhile.
import { randomUUID } from 'node:crypto';
import type { Serialization } from '../../binding.js';
import { type EncodedValue, mapLeaves, type Value } from '../../../util/value.js';
import { Major } from '../cbor-reader.js';
import { bytesIn } from './encoded.js';
import { headOf } from './write.js';

/** Random, and never sent, so that no payload can hold it. */
export const PLACEHOLDER = randomUUID();

const WRITTEN: Record<Serialization, Buffer> = {
  json: Buffer.from(`"${PLACEHOLDER}"`),
  cbor: Buffer.concat([headOf(Major.text, PLACEHOLDER.length), Buffer.from(PLACEHOLDER)]),
};

/** Replaces each placeholder in an encoded payload with the next of `values`. */
export function fillPayload(
  payload: Buffer,
  values: readonly EncodedValue[],
  serialization: Serialization,
): Buffer {
  if (values.length === 0) return payload;
  const pieces: Uint8Array[] = [];
  let copied = 0;
  for (const value of values) {
    const at = payload.indexOf(WRITTEN[serialization], copied);
    pieces.push(payload.subarray(copied, at), bytesIn(serialization, value));
    copied = at + WRITTEN[serialization].length;
  }
  return Buffer.concat([...pieces, payload.subarray(copied)]);
}

/** The same for a decoded payload. Its placeholders end in their number, since an object may reorder its keys. */
export function fillValue(decoded: Value, values: readonly EncodedValue[]): Value {
  if (values.length === 0) return decoded;
  return mapLeaves(decoded, (leaf) =>
    typeof leaf === 'string' && leaf.startsWith(PLACEHOLDER)
      ? (values[Number(leaf.slice(PLACEHOLDER.length))] ?? leaf)
      : leaf,
  );
}
