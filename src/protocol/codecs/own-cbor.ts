// Reads what `encodeCbor` wrote in the tagged form, once a checksum has vouched for it. That needs no scan, and
// unlike cbor-x this reader can stop in the middle of a row.
import type { Fields, Value } from '../../util/value.js';
import { CborReader, Info, Major } from './cbor-reader.js';
import { EMBEDDED, packKey } from './cbor-validate.js';
import { encodedValueOf } from './content/encoded.js';

/** V8 joins text of up to this length into a flat string. That is faster than a call to Node's decoder. */
const SHORT_TEXT = 12;
const MAX_NAMES = 1024;
const names = new Map<number, string>();
const DOUBLE_BYTES = 8;
const double = new DataView(new ArrayBuffer(DOUBLE_BYTES));

export function decodeOwnCbor(bytes: Buffer, nesting: number): Value {
  const reader = new OwnCborReader(bytes, nesting);
  const value = reader.value();
  reader.requireEnd();
  return value;
}

/** No result shares memory with the bytes. */
export class OwnCborReader extends CborReader {
  value(depth = 0): Value {
    const first = this.byte();
    const info = first & 31;
    switch (first >> 5) {
      case Major.unsigned:
        return this.argument(info);
      case Major.negative:
        return -1 - this.argument(info);
      case Major.bytes:
        return Buffer.copyBytesFrom(this.#span(this.length(info)));
      case Major.text:
        return this.#text(this.length(info));
      case Major.array:
        return this.#list(this.length(info), depth + 1);
      case Major.map:
        return this.#map(this.length(info), depth + 1);
      case Major.tag:
        return this.#embedded(this.argument(info));
      default:
        return this.#simple(info);
    }
  }

  /** Enters a list, whose items the caller then reads one by one. Gives their number. */
  listLength(): number {
    const first = this.byte();
    if (first >> 5 !== Major.array) throw this.malformed();
    return this.length(first & 31);
  }

  number(): number {
    const value = this.value();
    if (typeof value !== 'number') throw this.malformed();
    return value;
  }

  text(): string {
    const first = this.byte();
    if (first >> 5 !== Major.text) throw this.malformed();
    return this.#text(this.length(first & 31));
  }

  fields(): Fields {
    const first = this.byte();
    if (first >> 5 !== Major.map) throw this.malformed();
    return this.#map(this.length(first & 31), 1);
  }

  /** V8 must look up a new string before it can be a key, so short names are kept by their bytes. */
  #name(): string {
    const { bytes, offset } = this;
    const length = (bytes[offset] ?? 0) - (Major.text << 5);
    const end = offset + 1 + length;
    const code = length > 0 && end <= bytes.length ? packKey(bytes, offset + 1, end) : undefined;
    if (code === undefined) return this.text();
    const known = names.get(code);
    if (known !== undefined) {
      this.offset = end;
      return known;
    }
    const name = this.text();
    if (names.size < MAX_NAMES) names.set(code, name);
    return name;
  }

  #text(length: number): string {
    const { bytes, offset: start } = this;
    const end = (this.offset += length);
    let text = '';
    let at = start;
    if (length <= SHORT_TEXT)
      for (let byte; at < end && (byte = bytes[at] ?? 0) <= 0x7f; at++) text += String.fromCharCode(byte);
    return at === end ? text : bytes.toString(undefined, start, end);
  }

  #list(length: number, depth: number): Value[] {
    this.requireDepth(depth);
    // With `push`, V8 would reserve room for 17 items.
    const list = new Array<Value>(length);
    for (let index = 0; index < length; index++) list[index] = this.value(depth);
    return list;
  }

  #map(size: number, depth: number): Fields {
    this.requireDepth(depth);
    const fields: Fields = {};
    for (let left = size; left > 0; left--) {
      const name = this.#name();
      if (name === '__proto__') throw this.malformed();
      fields[name] = this.value(depth);
    }
    return fields;
  }

  #embedded(tag: number): Value {
    const first = this.byte();
    if ((tag !== EMBEDDED.cbor && tag !== EMBEDDED.json) || first >> 5 !== Major.bytes)
      throw this.malformed();
    return encodedValueOf(tag === EMBEDDED.cbor ? 'cbor' : 'json', this.#span(this.length(first & 31)));
  }

  #simple(info: number): Value {
    if (info === Info.null) return null;
    if (info === Info.true || info === Info.false) return info === Info.true;
    if (info !== Info.double) throw this.malformed();
    for (let index = 0; index < DOUBLE_BYTES; index++) double.setUint8(index, this.byte());
    return double.getFloat64(0);
  }

  #span(length: number): Buffer {
    return this.bytes.subarray(this.offset, (this.offset += length));
  }
}
