import { Encoder } from 'cbor-x/index-no-eval';
import { badRequest } from './errors.js';
import { isValue, type Value } from './value.js';

const codec = new Encoder({
  useRecords: false,
  mapsAsObjects: true,
  variableMapSize: true,
  tagUint8Array: false,
});

export function decodeCbor(bytes: Uint8Array, _nesting: number): Value {
  const value: unknown = codec.decode(Buffer.from(bytes));
  if (!isValue(value)) throw badRequest('the CBOR payload holds a value that oneM2M has no type for');
  return value;
}

export function encodeCbor(value: Value): Buffer {
  return Buffer.from(codec.encode(JSON.parse(JSON.stringify(value))));
}
