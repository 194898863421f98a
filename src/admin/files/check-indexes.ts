import { isDeepStrictEqual } from 'node:util';
import { CachedTable } from '../../store/cached-table.js';
import type { Indexes } from '../../store/indexes.js';
import type { Resource } from '../../store/resource.js';
import { type Key, Table } from '../../store/table.js';

/** In a larger index, stray entries are only counted: listing them needs all its keys in memory. */
const MAX_SEARCHED = 200_000;

type Readable = Pick<Table<Key, unknown>, 'get' | 'count' | 'entries'>;

/** Checks that each index has exactly the entries that `entriesOf` gives for the stored resources. */
export class IndexCheck {
  readonly #indexes = new Map<string, { readonly table: Readable; found: number }>();

  constructor(
    private readonly indexes: Indexes,
    private readonly fault: (fault: string) => void,
  ) {
    for (const [name, member] of Object.entries(indexes)) {
      const table: unknown = member instanceof CachedTable ? member.uncached : member;
      if (table instanceof Table) this.#indexes.set(name, { table, found: 0 });
    }
  }

  /** Call once for each resource and instance. */
  expect(resource: Resource, attached: boolean): void {
    for (const { index: name, key, value } of this.indexes.entriesOf(resource)) {
      const index = this.#indexes.get(name);
      const stored = index?.table.get(key);
      if (index && isDeepStrictEqual(stored, value)) index.found++;
      else if (stored !== undefined) this.fault(`the index ${name} leads elsewhere for ${resource.id}`);
      // The expiry sweep removes the expiry entries of resources in a deleted subtree.
      else if (attached || name !== 'expiry') this.fault(`the index ${name} lacks ${resource.id}`);
    }
  }

  /** Call last. Reports the index entries that belong to no resource. */
  findStrays(everything: () => Iterable<Resource>): void {
    for (const [name, { table, found }] of this.#indexes) {
      const size = table.count();
      if (size === found) continue;
      if (size > MAX_SEARCHED) {
        this.fault(`the index ${name} has ${size - found} entries that belong to no resource`);
        continue;
      }
      const expected = new Set<string>();
      for (const resource of everything())
        for (const { index, key } of this.indexes.entriesOf(resource))
          if (index === name) expected.add(JSON.stringify(key));
      for (const { key } of table.entries()) {
        const text = JSON.stringify(key);
        if (!expected.has(text))
          this.fault(`the index ${name} has the entry ${text}, which belongs to no resource`);
      }
    }
  }
}
