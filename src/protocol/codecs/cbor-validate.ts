// Checks CBOR (RFC 8949) before cbor-x sees it, which would expand tags and overlook duplicate keys.
import { type EncodedValue, quote } from '../../util/value.js';
import { BOM_LENGTH, CborReader, Info, invalidCbor, Major, startsWithBom } from './cbor-reader.js';
import { encodedValueOf } from './content/encoded.js';
import { holdsInstances } from './content/item.js';
import { PLACEHOLDER } from './content/placeholders.js';
import { CborItemReader } from './content/read-cbor.js';

/** The first byte and a four-byte length. */
const LONG_HEAD = 5;
const SELF_DESCRIBED = 55799;
/** The registered tags for a byte string that holds CBOR or JSON. */
export const EMBEDDED = { cbor: 24, json: 262 } as const;
/** The bits of a float's first two bytes that are all set in an infinity or a NaN. */
const EXPONENTS = [0x7c00, 0x7f80, 0x7ff0];
/** An ASCII key of up to this length is compared as an integer. With strings, a scan takes over twice as long. */
const PACKED_KEY_LENGTH = 4;
const CON = packKey(Buffer.from('con'), 0, 3);

/** How an `EncodedValue` is written: `inline` as the `con` of an instance, or anywhere as a `tagged` byte string. */
export type ContentForm = 'inline' | 'tagged';

export class CborScan extends CborReader {
  /** What the placeholders in the result stand for. */
  readonly encoded: EncodedValue[] = [];
  /** The input up to `#copied`, rewritten. Made only for an input that needs it. */
  #output: Buffer | undefined;
  #written = 0;
  #copied = 0;

  constructor(
    bytes: Buffer,
    nesting: number,
    private readonly form: ContentForm,
  ) {
    super(bytes, nesting);
  }

  /**
   * Throws a 4000 unless the input is one item that a `Value` can hold. Returns the same item in a form that
   * cbor-x reads right: usually the input itself.
   */
  run(): Buffer {
    this.#item(0, false);
    this.requireEnd();
    return this.#output ? this.#copyUpTo(this.offset).subarray(0, this.#written) : this.bytes;
  }

  #item(depth: number, isInstance: boolean): void {
    let first = this.byte();
    for (; first >> 5 === Major.tag; first = this.byte()) {
      const start = this.offset - 1;
      const tag = this.argument(first & 31);
      if (this.form === 'tagged' && (tag === EMBEDDED.cbor || tag === EMBEDDED.json)) {
        const length = this.nextChunk(Major.bytes);
        const bytes = this.bytes.subarray(this.offset - length, this.offset);
        return this.#replace(
          start,
          encodedValueOf(tag === EMBEDDED.cbor ? 'cbor' : 'json', bytes, this.nesting - depth),
        );
      }
      if (tag !== SELF_DESCRIBED) throw invalidCbor(`has tag ${tag}, and only con may have tags`);
      this.#copyUpTo(start);
      this.#copied = this.offset;
    }
    const major = first >> 5;
    const info = first & 31;
    if (major <= Major.negative) {
      if (this.argument(info) + major > Number.MAX_SAFE_INTEGER) {
        throw invalidCbor('has an integer beyond 2^53 - 1, which would lose digits');
      }
    } else if (major <= Major.text) this.#string(major, info);
    else if (major <= Major.map) this.#container(major, info, depth + 1, isInstance);
    else this.#simple(info);
  }

  #container(major: number, info: number, depth: number, isInstance: boolean): void {
    this.requireDepth(depth);
    const indefinite = info === Info.indefinite;
    const count = indefinite ? Infinity : this.length(info);
    const keys = major === Major.map ? new Set<number | string>() : undefined;
    for (let i = 0; i < count && !(indefinite && this.atBreak()); i++) {
      const key = keys && this.#key(keys);
      if (key === undefined) this.#item(depth, isInstance);
      else if (isInstance && key === CON) this.#content(depth);
      else this.#item(depth, typeof key === 'string' && this.form === 'inline' && holdsInstances(key));
    }
  }

  #content(depth: number): void {
    const start = this.offset;
    const reader = new CborItemReader(this.bytes, this.nesting, start);
    const item = reader.item(depth);
    if (reader.isPlain && reader.hasBom) return this.#item(depth, false);
    this.offset = reader.offset;
    // As a plain value, null would mean that there is no `con`.
    if (reader.isPlain && item !== null) return;
    this.#replace(start, encodedValueOf('cbor', this.bytes.subarray(start, this.offset)));
  }

  /** Writes a placeholder for the input from `start` to the offset. */
  #replace(start: number, value: EncodedValue): void {
    const text = PLACEHOLDER + (this.encoded.push(value) - 1);
    const output = this.#copyUpTo(start, text.length + 2);
    output[this.#written++] = (Major.text << 5) | Info.oneByte;
    output[this.#written++] = text.length;
    this.#written += output.write(text, this.#written, 'latin1');
    this.#copied = this.offset;
  }

  #key(keys: Set<number | string>): number | string {
    const first = this.byte();
    if (first >> 5 !== Major.text) throw invalidCbor('has a map key that is not text');
    const length = this.#string(Major.text, first & 31);
    const rewritten = this.#copied === this.offset ? this.#output : undefined;
    const source = rewritten ?? this.bytes;
    const end = rewritten ? this.#written : this.offset;
    const start = end - length;
    const key = packKey(source, start, end) ?? source.toString('utf8', start, end);
    if (key === '__proto__') throw invalidCbor('has the key "__proto__"');
    if (keys.has(key)) throw invalidCbor(`has the key ${quote(source.toString('utf8', start, end))} twice`);
    keys.add(key);
    return key;
  }

  /** Returns the length of the content, as does `#rewriteString`. */
  #string(major: number, info: number): number {
    const start = this.offset - 1;
    if (info === Info.indefinite) return this.#rewriteString(start, major, info);
    const length = this.chunk(major, info);
    if (!startsWithBom(major, this.bytes, this.offset - length, length)) return length;
    this.offset = start + 1;
    return this.#rewriteString(start, major, info);
  }

  // Joins the chunks of a string, and doubles a byte order mark. Small devices send chunks, which cbor-x refuses.
  #rewriteString(start: number, major: number, info: number): number {
    const output = this.#copyUpTo(start);
    const content = (this.#written += LONG_HEAD);
    const append = (length: number): void => {
      this.#written += this.bytes.copy(output, this.#written, this.offset - length, this.offset);
    };
    if (info !== Info.indefinite) append(this.chunk(major, info));
    while (info === Info.indefinite && !this.atBreak()) append(this.nextChunk(major));
    this.#copied = this.offset;
    const length = this.#written - content;
    if (startsWithBom(major, output, content, length)) {
      output.copyWithin(content + BOM_LENGTH, content, this.#written);
      this.#written += BOM_LENGTH;
    }
    output[content - LONG_HEAD] = (major << 5) | Info.single;
    output.writeUInt32BE(this.#written - content, content - LONG_HEAD + 1);
    return length;
  }

  #simple(info: number): void {
    if (info >= Info.false && info <= Info.null) return;
    if (info > Info.double) throw this.malformed();
    const exponent = EXPONENTS[info - Info.half];
    if (exponent === undefined)
      throw invalidCbor('has undefined or another simple value that oneM2M has no type for');
    const start = this.offset;
    this.argument(info);
    if ((this.bytes.readUInt16BE(start) & exponent) === exponent)
      throw invalidCbor('has a number that is not finite');
  }

  /** Leaves room for `extra` bytes, and then for the rest of the input with one string rewritten. */
  #copyUpTo(end: number, extra = 0): Buffer {
    const needed = this.#written + this.bytes.length - this.#copied + extra + LONG_HEAD + BOM_LENGTH;
    if (!this.#output || this.#output.length < needed) {
      const larger = Buffer.allocUnsafe(2 * needed);
      this.#output?.copy(larger, 0, 0, this.#written);
      this.#output = larger;
    }
    this.#written += this.bytes.copy(this.#output, this.#written, this.#copied, end);
    return this.#output;
  }
}

export function packKey(bytes: Buffer, start: number, end: number): number | undefined {
  if (end - start > PACKED_KEY_LENGTH) return undefined;
  let key = 1;
  for (let i = start; i < end; i++) {
    const byte = bytes[i] ?? 0;
    if (byte > 0x7f) return undefined;
    key = (key << 7) | byte;
  }
  return key;
}
