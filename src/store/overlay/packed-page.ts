import { writeRawKey } from './raw-key.js';

const PAGE_BYTES = 4096;
const KEY_LENGTH_BYTES = 2;
/** Set in a key's length if the entry records a removal. */
const REMOVED = 0x8000;
const MAX_SPARE = 2560;

/** Buffers are reused, since V8 would let tens of megabytes of them pile up before it collects any. */
const spare: Buffer[] = [];

/** Entries in the order of their raw keys, back to back in one buffer. Each is its key's length, the key and the value. */
export class PackedPage {
  /** Kept as text, for the search among pages. */
  firstKey = '';
  readonly #bytes: Buffer;
  /** Where each entry starts, and then where the last one ends. */
  readonly #starts = [0];

  constructor(neededBytes: number) {
    this.#bytes =
      (neededBytes <= PAGE_BYTES && spare.pop()) || Buffer.allocUnsafeSlow(Math.max(neededBytes, PAGE_BYTES));
  }

  static sizeOf(key: string, value: Uint8Array | null): number {
    return KEY_LENGTH_BYTES + key.length + (value?.length ?? 0);
  }

  get count(): number {
    return this.#starts.length - 1;
  }

  get capacity(): number {
    return this.#bytes.length;
  }

  hasRoom(size: number): boolean {
    return this.#startOf(this.count) + size <= this.#bytes.length;
  }

  keyAt(index: number): string {
    const start = this.#startOf(index) + KEY_LENGTH_BYTES;
    return this.#bytes.toString('latin1', start, start + (this.#headOf(index) & ~REMOVED));
  }

  /** A view, which the next change to any page may overwrite. Null for a removal. */
  valueAt(index: number): Buffer | null {
    const head = this.#headOf(index);
    if (head & REMOVED) return null;
    return this.#bytes.subarray(this.#startOf(index) + KEY_LENGTH_BYTES + head, this.#startOf(index + 1));
  }

  /** The index of `key`, or else the complement (`~`) of the index at which it belongs. */
  search(key: string): number {
    let low = 0;
    let high = this.count;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const order = this.#compare(middle, key);
      if (order === 0) return middle;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return ~low;
  }

  /** The caller has checked that there is room. */
  insert(index: number, key: string, value: Uint8Array | null): void {
    const start = this.#startOf(index);
    this.#starts.splice(index, 0, start);
    this.#shift(index + 1, PackedPage.sizeOf(key, value));
    const head = value ? key.length : key.length | REMOVED;
    this.#bytes[start] = head;
    this.#bytes[start + 1] = head >>> 8;
    const keyEnd = writeRawKey(key, this.#bytes, start + KEY_LENGTH_BYTES);
    if (value) this.#bytes.set(value, keyEnd);
    if (index === 0) this.firstKey = key;
  }

  delete(index: number): void {
    this.#shift(index + 1, this.#startOf(index) - this.#startOf(index + 1));
    this.#starts.splice(index, 1);
    if (index === 0 && this.count > 0) this.firstKey = this.keyAt(0);
  }

  /** Moves the entries from `index` on to a new page. */
  split(index: number): PackedPage {
    const [start, end] = [this.#startOf(index), this.#startOf(this.count)];
    const page = new PackedPage(end - start);
    this.#bytes.copy(page.#bytes, 0, start, end);
    for (const each of this.#starts.splice(index + 1)) page.#starts.push(each - start);
    page.firstKey = page.keyAt(0);
    return page;
  }

  /** The page must not be used afterwards. */
  release(): void {
    if (this.#bytes.length === PAGE_BYTES && spare.length < MAX_SPARE) spare.push(this.#bytes);
  }

  /** Moves the entries from `index` on by `distance` bytes. */
  #shift(index: number, distance: number): void {
    const start = this.#startOf(index);
    const end = this.#startOf(this.count);
    if (start < end) this.#bytes.copyWithin(start + distance, start, end);
    for (let each = index; each < this.#starts.length; each++)
      this.#starts[each] = this.#startOf(each) + distance;
  }

  #compare(index: number, key: string): number {
    const start = this.#startOf(index) + KEY_LENGTH_BYTES;
    const length = this.#headOf(index) & ~REMOVED;
    const shared = Math.min(length, key.length);
    for (let at = 0; at < shared; at++) {
      const order = (this.#bytes[start + at] ?? 0) - key.charCodeAt(at);
      if (order !== 0) return order;
    }
    return length - key.length;
  }

  #headOf(index: number): number {
    const start = this.#startOf(index);
    return (this.#bytes[start] ?? 0) | ((this.#bytes[start + 1] ?? 0) << 8);
  }

  #startOf(index: number): number {
    return this.#starts[index] ?? 0;
  }
}
