// The heads and strings of CBOR (RFC 8949 clause 3). Each fault is a 4000.
import { isUtf8 } from 'node:buffer';
import { badRequest, type RequestError } from '../errors.js';

export const Major = { unsigned: 0, negative: 1, bytes: 2, text: 3, array: 4, map: 5, tag: 6 } as const;
/** The low five bits of an item's first byte. Up to 23 they are the argument itself. */
export const Info = {
  false: 20,
  true: 21,
  null: 22,
  oneByte: 24,
  half: 25,
  single: 26,
  double: 27,
  indefinite: 31,
} as const;
export const BOM_LENGTH = 3;
const BREAK = 0xff;

export class CborReader {
  constructor(
    protected readonly bytes: Buffer,
    protected readonly nesting: number,
    public offset = 0,
  ) {}

  requireEnd(): void {
    if (this.offset < this.bytes.length) throw invalidCbor(`has trailing bytes from offset ${this.offset}`);
  }

  protected requireDepth(depth: number): void {
    if (depth > this.nesting) throw invalidCbor(`is nested deeper than ${this.nesting} levels`);
  }

  /** Passes over a string of definite length, and returns that length. */
  protected chunk(major: number, info: number): number {
    const length = this.length(info);
    const start = this.offset;
    this.offset += length;
    if (major === Major.text && !isText(this.bytes, start, this.offset))
      throw invalidCbor('has text that is not UTF-8');
    return length;
  }

  /** The same for the next piece of a string of indefinite length. */
  protected nextChunk(major: number): number {
    const first = this.byte();
    if (first >> 5 !== major) throw this.malformed();
    return this.chunk(major, first & 31);
  }

  // Every element takes at least a byte, so one test serves strings, arrays and maps.
  protected length(info: number): number {
    const length = this.argument(info);
    if (length > this.bytes.length - this.offset)
      throw invalidCbor(`is cut short: a length of ${length} runs past its end`);
    return length;
  }

  protected argument(info: number): number {
    if (info < Info.oneByte) return info;
    if (info > Info.double) throw this.malformed();
    let argument = 0;
    for (let left = 1 << (info - Info.oneByte); left > 0; left--) argument = argument * 256 + this.byte();
    return argument;
  }

  protected byte(): number {
    const byte = this.bytes[this.offset++];
    if (byte === undefined) throw invalidCbor('is cut short');
    return byte;
  }

  protected atBreak(): boolean {
    if (this.bytes[this.offset] !== BREAK) return false;
    this.offset++;
    return true;
  }

  protected malformed(): RequestError {
    return invalidCbor(`is malformed at offset ${this.offset - 1}`);
  }
}

/** Whether cbor-x would drop the first character: it does so to a U+FEFF in text of over 64 bytes. */
export function startsWithBom(major: number, bytes: Buffer, start: number, length: number): boolean {
  return length > 64 && major === Major.text && bytes.readUIntBE(start, BOM_LENGTH) === 0xefbbbf;
}

// Checks short ASCII text in a loop. With a native call for each string, a scan takes four times as long.
function isText(bytes: Buffer, start: number, end: number): boolean {
  let offset = start;
  if (end - start < 128) while (offset < end && (bytes[offset] ?? 0) <= 0x7f) offset++;
  return offset === end || isUtf8(bytes.subarray(offset, end));
}

export function invalidCbor(cause: string): RequestError {
  return badRequest(`the CBOR payload ${cause}`);
}
