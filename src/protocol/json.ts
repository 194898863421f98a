import { badRequest } from './errors.js';
import { isValue, type Value } from './value.js';

export function decodeJson(bytes: Uint8Array, _nesting: number): Value {
  const value: unknown = JSON.parse(Buffer.from(bytes).toString());
  if (!isValue(value)) throw badRequest('the JSON payload holds a number that is out of range');
  return value;
}

export function encodeJson(value: Value): Buffer {
  return Buffer.from(JSON.stringify(value));
}
