// Stores audit entries in one partition for each source, so that a flood evicts only entries of its own kind.
import type { Store } from '../store/store.js';
import { prefixed, type Table } from '../store/table.js';
import type { AuditEntry } from './command-schemas.js';

/** How many entries each partition holds. The names are stored. The last four are for changes, by who made them. */
export const SHELF_SIZES = {
  refusals: 2000,
  adminReads: 500,
  adminWrites: 2000,
  operator: 2000,
  proved: 1000,
  unproved: 1000,
  gateway: 1000,
} as const;
export type Shelf = keyof typeof SHELF_SIZES;

/** When a partition is full, an originator with more entries than this loses its own oldest one. */
export const FAIR_SHARE = 50;

export class AuditPartitions {
  readonly #entries: Table<[Shelf, sequence: number], AuditEntry>;
  readonly #byAuthor: Table<[Shelf, from: string, sequence: number], true>;

  constructor(store: Store) {
    this.#entries = store.table('audit');
    this.#byAuthor = store.table('audit-authors');
  }

  /** Call inside a write. */
  add(partition: Shelf, entry: AuditEntry): void {
    const sequence = (this.#entries.first(backwards(partition))?.key[1] ?? 0) + 1;
    this.#entries.put([partition, sequence], entry);
    if (partition !== 'proved' && partition !== 'unproved') {
      if (sequence > SHELF_SIZES[partition])
        this.#entries.remove([partition, sequence - SHELF_SIZES[partition]]);
      return;
    }
    this.#byAuthor.put([partition, keyOf(entry), sequence], true);
    if (this.#entries.count(prefixed(partition)) > SHELF_SIZES[partition])
      this.#evict(partition, keyOf(entry));
  }

  *newestFirst(partition: Shelf): Generator<AuditEntry> {
    for (const { value } of this.#entries.entries(backwards(partition))) yield value;
  }

  #evict(partition: Shelf, author: string): void {
    const own = prefixed(partition, author);
    const overShare = this.#byAuthor.count(own) > FAIR_SHARE;
    const start = [partition, (overShare && this.#byAuthor.first(own)?.key[2]) || 0];
    const oldest = this.#entries.first({ start });
    if (!oldest) return;
    this.#entries.remove(oldest.key);
    this.#byAuthor.remove([partition, keyOf(oldest.value), oldest.key[1]]);
  }
}

function backwards(partition: Shelf): { start: [Shelf, number]; end: [Shelf, number]; reverse: true } {
  return { start: [partition, Infinity], end: [partition, 0], reverse: true };
}

/** The originator as a key. Characters of a malformed From that a key cannot hold are replaced. */
function keyOf({ from }: AuditEntry): string {
  return from.replace(/[^!-~]/g, '?');
}
