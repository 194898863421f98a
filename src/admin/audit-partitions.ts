// Where audit entries are kept. Each source has a shelf of its own, so a flood pushes out only its own kind.
import type { Store } from '../store/store.js';
import { prefixed, type Table } from '../store/table.js';
import type { AuditEntry } from './command-schemas.js';

/** How many entries each shelf holds. The last four are for changes, by who made them. */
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

/** On a full shelf, an originator with this many changes pushes out only its own. */
export const FAIR_SHARE = 50;

export class AuditPartitions {
  readonly #entries: Table<[Shelf, sequence: number], AuditEntry>;
  readonly #byAuthor: Table<[Shelf, from: string, sequence: number], true>;

  constructor(store: Store) {
    this.#entries = store.table('audit');
    this.#byAuthor = store.table('audit-authors');
  }

  /** Inside a write. */
  add(shelf: Shelf, entry: AuditEntry): void {
    const sequence = (this.#entries.first(backwards(shelf))?.key[1] ?? 0) + 1;
    this.#entries.put([shelf, sequence], entry);
    if (shelf !== 'proved' && shelf !== 'unproved') {
      if (sequence > SHELF_SIZES[shelf]) this.#entries.remove([shelf, sequence - SHELF_SIZES[shelf]]);
      return;
    }
    this.#byAuthor.put([shelf, keyOf(entry), sequence], true);
    if (this.#entries.count(prefixed(shelf)) > SHELF_SIZES[shelf]) this.#evict(shelf, keyOf(entry));
  }

  *newestFirst(shelf: Shelf): Generator<AuditEntry> {
    for (const { value } of this.#entries.entries(backwards(shelf))) yield value;
  }

  #evict(shelf: Shelf, author: string): void {
    const own = prefixed(shelf, author);
    const greedy = this.#byAuthor.count(own) > FAIR_SHARE;
    const start = [shelf, (greedy && this.#byAuthor.first(own)?.key[2]) || 0];
    const oldest = this.#entries.first({ start });
    if (!oldest) return;
    this.#entries.remove(oldest.key);
    this.#byAuthor.remove([shelf, keyOf(oldest.value), oldest.key[1]]);
  }
}

function backwards(shelf: Shelf): { start: [Shelf, number]; end: [Shelf, number]; reverse: true } {
  return { start: [shelf, Infinity], end: [shelf, 0], reverse: true };
}

/** A malformed From can hold anything, and a key cannot. */
function keyOf({ from }: AuditEntry): string {
  return from.replace(/[^!-~]/g, '?');
}
