// The values of which the flat form is made. layout.ts says how each is encoded.
import { NONE } from '../../util/arrays.js';

/** The offset of a record that is not there. No record starts at 0, where the root's offset is. */
export const ABSENT = 0;
const ROOT_BYTES = 4;
/** The most bytes that a `uint` takes. */
const UINT_BYTES = 8;
const BEYOND_LATIN_1 = /[\u0100-\uffff]/;

/** Bytes that no `FlatWriter` wrote. */
export class MalformedFlatForm extends Error {
  constructor(what: string) {
    super(`compiled rules cannot be read: ${what}`);
  }
}

export class FlatWriter {
  #bytes = Buffer.allocUnsafe(1024);
  #end = ROOT_BYTES;
  /** The offsets of the shared records, by their content. */
  readonly #shared = new Map<string, number>();

  /** Returns the offset of what `write` writes. Any record that it refers to must have been written before. */
  record(write: () => void): number {
    const offset = this.#end;
    write();
    return offset;
  }

  /** Like `record`, but equal records are stored once. */
  sharedRecord(write: () => void): number {
    const offset = this.record(write);
    const content = this.#bytes.toString('latin1', offset, this.#end);
    const earlier = this.#shared.get(content);
    if (earlier === undefined) this.#shared.set(content, offset);
    else this.#end = offset;
    return earlier ?? offset;
  }

  /** A whole number from 0 to `Number.MAX_SAFE_INTEGER`. */
  uint(value: number): void {
    const bytes = this.#withRoom(UINT_BYTES);
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) bytes[this.#end++] = 128 + (rest % 128);
    bytes[this.#end++] = rest;
  }

  /** A whole number in exactly `width` bytes, for tables that are searched. */
  fixed(value: number, width: 2 | 4): void {
    this.#end = this.#withRoom(width).writeUIntLE(value, this.#end, width);
  }

  float(value: number): void {
    this.#end = this.#withRoom(8).writeDoubleLE(value, this.#end);
  }

  flag(value: boolean): void {
    this.uint(Number(value));
  }

  text(value: string): void {
    const isWide = BEYOND_LATIN_1.test(value);
    this.uint(2 * value.length + Number(isWide));
    this.#end += this.#withRoom(2 * value.length).write(value, this.#end, isWide ? 'utf16le' : 'latin1');
  }

  list<Item>(items: readonly Item[], write: (item: Item) => void): void {
    this.uint(items.length);
    for (const item of items) write(item);
  }

  texts(values: readonly string[]): void {
    this.list(values, (value) => this.text(value));
  }

  optional<Item>(item: Item | undefined, write: (item: Item) => void): void {
    this.flag(item !== undefined);
    if (item !== undefined) write(item);
  }

  /** The bytes, in memory of their own: a slice of Node's pool would keep the whole pool alive. */
  finish(root: number): Buffer {
    this.#bytes.writeUInt32LE(root);
    const bytes = Buffer.allocUnsafeSlow(this.#end);
    this.#bytes.copy(bytes);
    return bytes;
  }

  #withRoom(length: number): Buffer {
    if (this.#end + length > this.#bytes.length)
      this.#bytes = Buffer.concat([this.#bytes], 2 * (this.#end + length));
    return this.#bytes;
  }
}

/** Reads on from `offset`. Each value takes at least one byte, and a read past the end throws, so every loop ends. */
export class FlatReader {
  constructor(
    private readonly bytes: Buffer,
    public offset: number,
  ) {}

  static atRoot(bytes: Buffer): FlatReader {
    return new FlatReader(bytes, new FlatReader(bytes, 0).fixedAt(0, ROOT_BYTES));
  }

  /** Another reader of the same bytes. */
  at(offset: number): FlatReader {
    return new FlatReader(this.bytes, offset);
  }

  uint(max = Number.MAX_SAFE_INTEGER): number {
    let byte = this.#byteAt(this.offset++);
    let value = byte & 127;
    for (let scale = 128; byte >= 128; scale *= 128) {
      byte = this.#byteAt(this.offset++);
      value += (byte & 127) * scale;
    }
    if (!(value <= max)) throw new MalformedFlatForm('a number is out of range');
    return value;
  }

  /** Does not move on. */
  fixedAt(offset: number, width: 2 | 4): number {
    const low = this.#byteAt(offset) | (this.#byteAt(offset + 1) << 8);
    return width === 2 ? low : low + (this.#byteAt(offset + 2) | (this.#byteAt(offset + 3) << 8)) * 65_536;
  }

  float(): number {
    return this.bytes.readDoubleLE(this.#skip(8));
  }

  flag(): boolean {
    return this.uint(1) === 1;
  }

  text(): string {
    const head = this.uint(2 * this.bytes.length);
    if (head === 0) return '';
    const isWide = head % 2 === 1;
    const start = this.#skip(isWide ? head - 1 : head / 2);
    return this.bytes.toString(isWide ? 'utf16le' : 'latin1', start, this.offset);
  }

  list<Item>(read: (input: FlatReader, index: number) => Item): readonly Item[] {
    const count = this.uint();
    if (count === 0) return NONE;
    const items = [read(this, 0)];
    while (items.length < count) items.push(read(this, items.length));
    return items;
  }

  texts(): readonly string[] {
    return this.list((input) => input.text());
  }

  /** The one of `choices` whose position was written as a `uint`. */
  choice<Item>(choices: readonly Item[]): Item {
    const chosen = choices[this.uint()];
    if (chosen === undefined) throw new MalformedFlatForm('a choice is unknown');
    return chosen;
  }

  /** Returns where the skipped bytes start. */
  #skip(length: number): number {
    this.offset += length;
    this.#byteAt(this.offset - 1);
    return this.offset - length;
  }

  #byteAt(offset: number): number {
    const byte = this.bytes[offset];
    if (byte === undefined) throw new MalformedFlatForm('they end too early');
    return byte;
  }
}
