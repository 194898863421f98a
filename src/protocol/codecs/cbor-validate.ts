// Checks CBOR (RFC 8949) before cbor-x sees it, which would expand tags and overlook duplicate keys.
import { isUtf8 } from 'node:buffer';
import { badRequest, type RequestError } from '../errors.js';
import { quote } from '../value.js';

const Major = { unsigned: 0, negative: 1, bytes: 2, text: 3, array: 4, map: 5, tag: 6 } as const;
/** The low five bits of an item's first byte. Up to 23 they are the argument itself. */
const Info = { false: 20, null: 22, oneByte: 24, half: 25, single: 26, double: 27, indefinite: 31 } as const;
const BREAK = 0xff;
const BOM_LENGTH = 3;
/** The first byte and a four-byte length. */
const LONG_HEAD = 5;
const SELF_DESCRIBED = 55799;
/** The bits of a float's first two bytes that are all set in an infinity or a NaN. */
const EXPONENTS = [0x7c00, 0x7f80, 0x7ff0];
/** An ASCII key of up to this length is compared as an integer. With strings, a scan takes over twice as long. */
const PACKED_KEY_LENGTH = 4;

/**
 * Throws a 4000 unless `bytes` is one item that a `Value` can hold. Returns the same item in a form that
 * cbor-x reads right: usually `bytes` itself.
 */
export function scanCbor(bytes: Buffer, nesting: number): Buffer {
  return new Scan(bytes, nesting).run();
}

class Scan {
  #offset = 0;
  /** The input up to `#copied`, rewritten. Made only for an input that needs it. */
  #output: Buffer | undefined;
  #written = 0;
  #copied = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly nesting: number,
  ) {}

  run(): Buffer {
    const { length } = this.bytes;
    this.#item(0);
    if (this.#offset < length) throw invalid(`has trailing bytes from offset ${this.#offset}`);
    return this.#output ? this.#copyUpTo(length).subarray(0, this.#written) : this.bytes;
  }

  #item(depth: number): void {
    let first = this.#byte();
    for (; first >> 5 === Major.tag; first = this.#byte()) {
      const start = this.#offset - 1;
      const tag = this.#argument(first & 31);
      if (tag !== SELF_DESCRIBED) throw invalid(`has tag ${tag}, and oneM2M uses no tags`);
      this.#copyUpTo(start);
      this.#copied = this.#offset;
    }
    const major = first >> 5;
    const info = first & 31;
    if (major <= Major.negative) {
      if (this.#argument(info) + major > Number.MAX_SAFE_INTEGER) {
        throw invalid('has an integer beyond 2^53 - 1, which would lose digits');
      }
    } else if (major <= Major.text) this.#string(major, info);
    else if (major <= Major.map) this.#container(major, info, depth + 1);
    else this.#simple(info);
  }

  #container(major: number, info: number, depth: number): void {
    if (depth > this.nesting) throw invalid(`is nested deeper than ${this.nesting} levels`);
    const indefinite = info === Info.indefinite;
    const count = indefinite ? Infinity : this.#length(info);
    const keys = major === Major.map ? new Set<number | string>() : undefined;
    for (let i = 0; i < count && !(indefinite && this.#atBreak()); i++) {
      if (keys) this.#key(keys);
      this.#item(depth);
    }
  }

  #key(keys: Set<number | string>): void {
    const first = this.#byte();
    if (first >> 5 !== Major.text) throw invalid('has a map key that is not text');
    const length = this.#string(Major.text, first & 31);
    const rewritten = this.#copied === this.#offset ? this.#output : undefined;
    const source = rewritten ?? this.bytes;
    const end = rewritten ? this.#written : this.#offset;
    const start = end - length;
    const key = packKey(source, start, end) ?? source.toString('utf8', start, end);
    if (key === '__proto__') throw invalid('has the key "__proto__"');
    if (keys.has(key)) throw invalid(`has the key ${quote(source.toString('utf8', start, end))} twice`);
    keys.add(key);
  }

  /** Returns the length of the content, as do `#chunk` and `#rewriteString`. */
  #string(major: number, info: number): number {
    const start = this.#offset - 1;
    if (info === Info.indefinite) return this.#rewriteString(start, major, info);
    const length = this.#chunk(major, info);
    if (!startsWithBom(major, this.bytes, this.#offset - length, length)) return length;
    this.#offset = start + 1;
    return this.#rewriteString(start, major, info);
  }

  #chunk(major: number, info: number): number {
    const length = this.#length(info);
    const start = this.#offset;
    this.#offset += length;
    if (major === Major.text && !isText(this.bytes, start, this.#offset))
      throw invalid('has text that is not UTF-8');
    return length;
  }

  // Joins the chunks of a string. Small devices stream strings in chunks, which cbor-x refuses.
  #rewriteString(start: number, major: number, info: number): number {
    const output = this.#copyUpTo(start);
    const content = (this.#written += LONG_HEAD);
    const append = (length: number): void => {
      this.#written += this.bytes.copy(output, this.#written, this.#offset - length, this.#offset);
    };
    if (info !== Info.indefinite) append(this.#chunk(major, info));
    while (info === Info.indefinite && !this.#atBreak()) {
      const first = this.#byte();
      if (first >> 5 !== major) throw this.#malformed();
      append(this.#chunk(major, first & 31));
    }
    this.#copied = this.#offset;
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
    if (info > Info.double) throw this.#malformed();
    const exponent = EXPONENTS[info - Info.half];
    if (exponent === undefined)
      throw invalid('has undefined or another simple value that oneM2M has no type for');
    const start = this.#offset;
    this.#argument(info);
    if ((this.bytes.readUInt16BE(start) & exponent) === exponent)
      throw invalid('has a number that is not finite');
  }

  // Every element takes at least a byte, so one test serves strings, arrays and maps.
  #length(info: number): number {
    const length = this.#argument(info);
    if (length > this.bytes.length - this.#offset)
      throw invalid(`is cut short: a length of ${length} runs past its end`);
    return length;
  }

  #argument(info: number): number {
    if (info < Info.oneByte) return info;
    if (info > Info.double) throw this.#malformed();
    let argument = 0;
    for (let left = 1 << (info - Info.oneByte); left > 0; left--) argument = argument * 256 + this.#byte();
    return argument;
  }

  #byte(): number {
    const byte = this.bytes[this.#offset++];
    if (byte === undefined) throw invalid('is cut short');
    return byte;
  }

  #atBreak(): boolean {
    if (this.bytes[this.#offset] !== BREAK) return false;
    this.#offset++;
    return true;
  }

  #copyUpTo(end: number): Buffer {
    // At worst, each two bytes of an empty chunked string become five.
    this.#output ??= Buffer.allocUnsafe(3 * this.bytes.length + LONG_HEAD);
    this.#written += this.bytes.copy(this.#output, this.#written, this.#copied, end);
    return this.#output;
  }

  #malformed(): RequestError {
    return invalid(`is malformed at offset ${this.#offset - 1}`);
  }
}

// Whether the text needs its byte order mark doubled: cbor-x drops a leading U+FEFF from text of over 64 bytes.
function startsWithBom(major: number, bytes: Buffer, start: number, length: number): boolean {
  return length > 64 && major === Major.text && bytes.readUIntBE(start, BOM_LENGTH) === 0xefbbbf;
}

function packKey(bytes: Buffer, start: number, end: number): number | undefined {
  if (end - start > PACKED_KEY_LENGTH) return undefined;
  let key = 1;
  for (let i = start; i < end; i++) {
    const byte = bytes[i] ?? 0;
    if (byte > 0x7f) return undefined;
    key = (key << 7) | byte;
  }
  return key;
}

// Checks short ASCII text in a loop. With a native call for each string, a scan takes four times as long.
function isText(bytes: Buffer, start: number, end: number): boolean {
  let offset = start;
  if (end - start < 128) while (offset < end && (bytes[offset] ?? 0) <= 0x7f) offset++;
  return offset === end || isUtf8(bytes.subarray(offset, end));
}

function invalid(cause: string): RequestError {
  return badRequest(`the CBOR payload ${cause}`);
}
