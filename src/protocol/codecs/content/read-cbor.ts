// Reads any well-formed CBOR item. No tag is expanded, so the result is never much larger than the input.
import { quote } from '../../../util/value.js';
import { CborReader, Info, invalidCbor, Major, startsWithBom } from '../cbor-reader.js';
import { type DataItem, Float, Tagged } from './item.js';

/** The least argument that needs one, two, four and eight bytes. */
const LEAST_ARGUMENTS = [24, 2 ** 8, 2 ** 16, 2 ** 32];

export class CborItemReader extends CborReader {
  /** Whether a plain value holds all that was read, and would be written as the same bytes. */
  isPlain = true;
  /** Whether some text must be rewritten before cbor-x reads it. */
  hasBom = false;

  item(depth: number): DataItem {
    const first = this.byte();
    const major = first >> 5;
    const info = first & 31;
    if (major > Major.tag) return this.#simple(info);
    if (info >= Info.oneByte) this.#checkShortest(info);
    if (major <= Major.negative) return this.#integer(major, info);
    if (major <= Major.text) return this.#string(major, info);
    this.requireDepth(depth + 1);
    if (major === Major.tag) return this.#notPlain(new Tagged(this.argument(info), this.item(depth + 1)));
    const count = info === Info.indefinite ? Infinity : this.length(info);
    return major === Major.array ? this.#array(count, depth + 1) : this.#map(count, depth + 1);
  }

  #checkShortest(info: number): void {
    const start = this.offset;
    if (info === Info.indefinite || this.argument(info) < (LEAST_ARGUMENTS[info - Info.oneByte] ?? 0))
      this.isPlain = false;
    this.offset = start;
  }

  #integer(major: number, info: number): number | bigint {
    const argument = this.argument(info);
    if (argument + major <= Number.MAX_SAFE_INTEGER)
      return major === Major.unsigned ? argument : -1 - argument;
    const exact = this.bytes.readBigUInt64BE(this.offset - 8);
    return this.#notPlain(major === Major.unsigned ? exact : -1n - exact);
  }

  #string(major: number, info: number): string | Uint8Array {
    const last = (length: number): Buffer => this.bytes.subarray(this.offset - length, this.offset);
    if (info !== Info.indefinite) {
      const length = this.chunk(major, info);
      const start = this.offset - length;
      if (startsWithBom(major, this.bytes, start, length)) this.hasBom = true;
      return major === Major.text ? this.bytes.toString('utf8', start, this.offset) : last(length);
    }
    const chunks = [];
    while (!this.atBreak()) chunks.push(last(this.nextChunk(major)));
    return major === Major.text ? Buffer.concat(chunks).toString() : Buffer.concat(chunks);
  }

  #array(count: number, depth: number): DataItem[] {
    const items = [];
    while (this.#hasMore(items.length, count)) items.push(this.item(depth));
    return items;
  }

  #map(count: number, depth: number): Map<string, DataItem> {
    const members = new Map<string, DataItem>();
    const names = new Set<string>();
    while (this.#hasMore(members.size, count)) {
      const start = this.offset;
      const key = this.item(depth);
      const isInteger = typeof key === 'number' || typeof key === 'bigint';
      // Any other key is named by its bytes. Its JSON would double its backslashes at each level of nesting.
      let name =
        typeof key === 'string' || isInteger ? String(key) : this.bytes.toString('hex', start, this.offset);
      if (name === '__proto__') throw invalidCbor('has the key "__proto__"');
      const identity = (typeof key === 'string' ? 't' : isInteger ? 'i' : 'x') + name;
      if (names.has(identity)) throw invalidCbor(`has the key ${quote(name)} twice`);
      names.add(identity);
      // An object moves the keys that are numbers to its front.
      if (typeof key !== 'string' || /^\d+$/.test(key)) this.isPlain = false;
      // The keys 1 and "1" differ here, and JSON must not lose either.
      while (members.has(name)) name += `#${members.size}`;
      members.set(name, this.item(depth));
    }
    return members;
  }

  #hasMore(read: number, count: number): boolean {
    return count === Infinity ? !this.atBreak() : read < count;
  }

  #simple(info: number): DataItem {
    if (info === Info.false || info === Info.true) return info === Info.true;
    if (info === Info.null) return null;
    const start = this.offset;
    const argument = this.argument(info);
    if (info === Info.half) return this.#notPlain(new Float(halfFloat(argument)));
    if (info === Info.single) return this.#notPlain(new Float(this.bytes.readFloatBE(start)));
    if (info === Info.double) {
      const value = this.bytes.readDoubleBE(start);
      if (Number.isInteger(value) || !Number.isFinite(value)) this.isPlain = false;
      return new Float(value);
    }
    // RFC 8949 also rules out 24 to 31 here, but RFC 7049 has f818 among its examples.
    if (info === Info.oneByte && argument < Info.oneByte) throw this.malformed();
    return this.#notPlain(null);
  }

  #notPlain<T>(item: T): T {
    this.isPlain = false;
    return item;
  }
}

/** IEEE 754 binary16: a sign, five bits of exponent and ten of fraction. */
function halfFloat(bits: number): number {
  const sign = bits & 0x8000 ? -1 : 1;
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 0x3ff) / 1024;
  if (exponent === 31) return fraction === 0 ? sign * Infinity : NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -14 : (1 + fraction) * 2 ** (exponent - 15));
}
