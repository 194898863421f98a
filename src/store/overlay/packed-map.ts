import { PackedPage } from './packed-page.js';
import { LEADING_BYTES } from './raw-key.js';

/** A position in an ordered map, which must not change while the cursor is in use. */
export interface RawCursor {
  /** Undefined past the last entry. */
  readonly key: string | undefined;
  /** Null for a removal. */
  value(): Uint8Array | null;
  advance(): void;
}

/** An ordered map from raw keys to bytes, or to null for a removal. It takes little more memory than its contents. */
export class PackedMap {
  /** The memory that it takes. */
  bytes = 0;
  /** About how many runs of keys that begin alike it has held since it was cleared. Each may lie on its own page of LMDB. */
  clusters = 0;
  /** In order, and none is empty. */
  #pages: PackedPage[] = [];

  get isEmpty(): boolean {
    return this.#pages.length === 0;
  }

  /** A view, which the next change to any such map may overwrite. */
  get(key: string): Buffer | null | undefined {
    if (this.isEmpty) return undefined;
    const page = this.#pages[this.#pageIndexOf(key)];
    const index = page?.search(key) ?? -1;
    return index < 0 ? undefined : page?.valueAt(index);
  }

  /** Copies the value, which must not be a view of this map. */
  set(key: string, value: Uint8Array | null): void {
    const size = PackedPage.sizeOf(key, value);
    let at = this.#pageIndexOf(key);
    let page = this.#pages[at] ?? this.#add(0, new PackedPage(size));
    let index = page.search(key);
    if (index >= 0) page.delete(index);
    else if (startsCluster(page, (index = ~index), key)) this.clusters++;

    while (!page.hasRoom(size)) {
      const next = this.#pages[at + 1];
      if (index === page.count && index > 0 && next?.hasRoom(size)) return next.insert(0, key, value);
      // A new page at the very end leaves full pages behind, when keys arrive in order.
      if (page.count <= 1 || (index === page.count && !next)) {
        if (page.count === 0) this.#drop(at, 1);
        return this.#add(index === 0 ? at : at + 1, new PackedPage(size)).insert(0, key, value);
      }
      const half = page.count >>> 1;
      const upper = this.#add(at + 1, page.split(half));
      if (index > half) [page, at, index] = [upper, at + 1, index - half];
    }
    page.insert(index, key, value);
  }

  /** Forgets the key, where `set(key, null)` would record its removal. */
  delete(key: string): void {
    const at = this.#pageIndexOf(key);
    const page = this.#pages[at];
    const index = page?.search(key) ?? -1;
    if (!page || index < 0) return;
    page.delete(index);
    if (startsCluster(page, index, key)) this.clusters = Math.max(this.clusters - 1, 0);
    if (page.count === 0) this.#drop(at, 1);
  }

  /** Forgets the pages that lie wholly before `key`. */
  dropBefore(key: string): void {
    this.#drop(0, this.#pageIndexOf(key));
  }

  clear(): void {
    for (const page of this.#pages) page.release();
    this.#pages = [];
    this.bytes = this.clusters = 0;
  }

  /** Starts at `start` or the next key in that direction, and without `start` at that end of the map. */
  cursor(start?: string, isReverse = false): RawCursor {
    const at = start === undefined ? (isReverse ? this.#pages.length - 1 : 0) : this.#pageIndexOf(start);
    const page = this.#pages[at];
    const found = start === undefined ? ~(isReverse ? (page?.count ?? 0) : 0) : (page?.search(start) ?? -1);
    const index = found >= 0 ? found : ~found - Number(isReverse);
    return new PageCursor(this.#pages, at, index, isReverse ? -1 : 1);
  }

  /** The last page that starts at or before `key`, or else the first. */
  #pageIndexOf(key: string): number {
    let low = 0;
    let high = this.#pages.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if ((this.#pages[middle]?.firstKey ?? '') <= key) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  #add(at: number, page: PackedPage): PackedPage {
    this.#pages.splice(at, 0, page);
    this.bytes += page.capacity;
    return page;
  }

  #drop(at: number, count: number): void {
    for (const page of this.#pages.splice(at, count)) {
      this.bytes -= page.capacity;
      page.release();
    }
  }
}

/** Whether two raw keys begin alike, as those of one container's instances do. */
export function isSameCluster(key: string, other: string): boolean {
  return key.length > LEADING_BYTES && other.startsWith(key.slice(0, LEADING_BYTES));
}

function startsCluster(page: PackedPage, index: number, key: string): boolean {
  if (index > 0 && isSameCluster(key, page.keyAt(index - 1))) return false;
  return !(index < page.count && isSameCluster(key, page.keyAt(index)));
}

class PageCursor implements RawCursor {
  key: string | undefined;

  constructor(
    private readonly pages: readonly PackedPage[],
    private at: number,
    private index: number,
    private readonly step: 1 | -1,
  ) {
    this.#settle();
  }

  value(): Uint8Array | null {
    return this.pages[this.at]?.valueAt(this.index) ?? null;
  }

  advance(): void {
    this.index += this.step;
    this.#settle();
  }

  #settle(): void {
    let page = this.pages[this.at];
    if (page && (this.index < 0 || this.index >= page.count)) {
      page = this.pages[(this.at += this.step)];
      this.index = this.step > 0 ? 0 : (page?.count ?? 0) - 1;
    }
    this.key = page?.keyAt(this.index);
  }
}
