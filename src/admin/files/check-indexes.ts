import { isDeepStrictEqual } from 'node:util';
import { CachedTable } from '../../store/cached-table.js';
import { entriesOf, type Indexes } from '../../store/indexes.js';
import type { Resource } from '../../store/resource.js';
import { type Key, Table } from '../../store/table.js';

/** Naming a stray entry takes all of its index's keys in memory. */
const LARGEST_SEARCHED = 200_000;

type Readable = Pick<Table<Key, unknown>, 'get' | 'count' | 'entries'>;

/** Holds every index against `entriesOf`, both ways. */
export class IndexCheck {
  readonly #indexes = new Map<string, { readonly table: Readable; found: number }>();

  constructor(
    indexes: Indexes,
    private readonly fault: (fault: string) => void,
  ) {
    for (const [name, member] of Object.entries(indexes)) {
      const table: unknown = member instanceof CachedTable ? member.uncached : member;
      if (table instanceof Table) this.#indexes.set(name, { table, found: 0 });
    }
  }

  /** Call once for each resource and instance. */
  expect(resource: Resource, attached: boolean): void {
    for (const { index: name, key, value } of entriesOf(resource)) {
      const index = this.#indexes.get(name);
      const stored = index?.table.get(key);
      if (index && isDeepStrictEqual(stored, value)) index.found++;
      else if (stored !== undefined) this.fault(`the index ${name} leads elsewhere for ${resource.id}`);
      // The sweep drops the appointments of what lies in a deleted subtree.
      else if (attached || name !== 'expiry') this.fault(`the index ${name} lacks ${resource.id}`);
    }
  }

  /** Then this: an index that is longer than what was found in it holds entries for nothing. */
  findStrays(everything: () => Iterable<Resource>): void {
    for (const [name, { table, found }] of this.#indexes) {
      const size = table.count();
      if (size === found) continue;
      if (size > LARGEST_SEARCHED) {
        this.fault(`the index ${name} has ${size - found} entries that belong to no resource`);
        continue;
      }
      const due = new Set<string>();
      for (const resource of everything())
        for (const { index, key } of entriesOf(resource)) if (index === name) due.add(JSON.stringify(key));
      for (const { key } of table.entries()) {
        const text = JSON.stringify(key);
        if (!due.has(text))
          this.fault(`the index ${name} has the entry ${text}, which belongs to no resource`);
      }
    }
  }
}
