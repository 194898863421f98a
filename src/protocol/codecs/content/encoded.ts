// Makes an `EncodedValue` of checked bytes, and gives its bytes in either serialization.
import { isUtf8 } from 'node:buffer';
import type { Serialization } from '../../binding.js';
import { EncodedValue, type Value } from '../../../util/value.js';
import { type DataItem, nearestValue } from './item.js';
import { CborItemReader } from './read-cbor.js';
import { invalidJson, JsonItemReader } from './read-json.js';
import { cborOf, jsonOf } from './write.js';

/** The most that `limits.nesting` can be. Content met the configured limit when it arrived. */
const MAX_NESTING = 256;
/** A string, to be kept, or the white space between two tokens. */
const TOKEN_GAP = /("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g;

/** Throws a 4000 unless `bytes` is one item. The result shares no memory with them. */
export function encodedValueOf(
  serialization: Serialization,
  bytes: Uint8Array,
  nesting = MAX_NESTING,
): EncodedValue {
  const item = itemOf(serialization, Buffer.from(bytes), Math.min(nesting, MAX_NESTING));
  return new EncodedValue(serialization, new Uint8Array(bytes), nearestValue(item));
}

export function bytesIn(wanted: Serialization, { serialization, bytes }: EncodedValue): Uint8Array {
  if (wanted === serialization) return bytes;
  const item = itemOf(serialization, Buffer.from(bytes));
  return wanted === 'cbor' ? cborOf(item) : Buffer.from(jsonOf(item));
}

/** Reads the `con` at which `reader` stands in `text`. Undefined if a plain value holds it exactly. */
export function readJsonContent(
  reader: JsonItemReader,
  text: string,
  depth: number,
): EncodedValue | undefined {
  const start = reader.offset;
  const item = reader.item(depth);
  // As a plain value, null would mean that there is no `con`.
  if (reader.isPlain && item !== null) return undefined;
  const compact = (): Buffer => Buffer.from(text.slice(start, reader.offset).replace(TOKEN_GAP, '$1'));
  // NaN is kept as CBOR, so that every answer in JSON is valid JSON.
  const bytes = new Uint8Array(reader.isJson ? compact() : cborOf(item));
  return new EncodedValue(reader.isJson ? 'json' : 'cbor', bytes, nearestValue(item));
}

/** Text that is one JSON value and nothing else, as a `con`. Throws a 4000 for any other text. */
export function parseJsonContent(text: string, nesting = MAX_NESTING): Value {
  const reader = new JsonItemReader(text, nesting);
  const encoded = readJsonContent(reader, text, 0);
  reader.requireEnd();
  return encoded ?? nearestValue(new JsonItemReader(text, nesting).item(0));
}

function itemOf(serialization: Serialization, bytes: Buffer, nesting = MAX_NESTING): DataItem {
  const isJson = serialization === 'json';
  const reader = isJson ? new JsonItemReader(bytes.toString(), nesting) : new CborItemReader(bytes, nesting);
  const item = reader.item(0);
  reader.requireEnd();
  if (reader instanceof JsonItemReader && !(reader.isJson && isUtf8(bytes)))
    throw invalidJson('is malformed');
  return item;
}
