import type { PayloadLimits, Serialization } from '../binding.js';
import { decodeCbor, encodeCbor } from './cbor.js';
import { badRequest } from '../errors.js';
import { decodeJson, encodeJson } from './json.js';
import type { Value } from '../value.js';

/** Throws a 4000 that names the cause. The result shares no memory with `bytes`. */
export function decode(bytes: Uint8Array, serialization: Serialization, limits: PayloadLimits): Value {
  if (bytes.length > limits.payloadBytes) throw badRequest(tooLarge(limits));
  // A view of its own, because cbor-x leaves a property on its input.
  const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return serialization === 'cbor' ? decodeCbor(view, limits.nesting) : decodeJson(view, limits.nesting);
}

/** Members that are `undefined` are left out. In JSON, a byte string becomes base64. */
export function encode(value: Value, serialization: Serialization): Buffer {
  return serialization === 'cbor' ? encodeCbor(value) : encodeJson(value);
}

export function tooLarge(limits: PayloadLimits): string {
  return `the payload is over the limit of ${limits.payloadBytes} bytes`;
}
