import { CachedTable } from './cached-table.js';
import { Corruption } from './corruption.js';
import { differsOnlyInTally, memoryOf, resourceCodec, type TallyRow, tallyRowOf } from './resource-row.js';
import type { Resource } from './resource.js';
import type { Store } from './store.js';
import type { Table } from './table.js';

/** Enough for the AEs and containers of some 10,000 devices. Of their policies, only the busiest are kept. */
const CACHE_BYTES = 13 << 20;
const LARGE = { from: 1024, capacity: 2 << 20 };

/** The resources other than instances, by serial. It joins the two rows of a holder when it reads them. */
export class ResourceRows extends CachedTable<number, Resource> {
  readonly tallies: Table<number, TallyRow>;

  constructor(store: Store) {
    const tallies = store.table<number, TallyRow>('tallies');
    const tallyOf = (serial: number): TallyRow => {
      const row = tallies.get(serial);
      if (!row) throw new Corruption(`the store has lost the counts of the resource ${serial}`);
      return row;
    };
    super(store, 'resources', CACHE_BYTES, memoryOf, resourceCodec(tallyOf), LARGE);
    this.tallies = tallies;
  }

  /** Writes only the tally if nothing else has changed, and then only once in each write. */
  replace(before: Resource | undefined, after: Resource): void {
    if (before && differsOnlyInTally(before, after)) this.putLater(after.serial, after);
    else this.put(after.serial, after);
  }

  override put(serial: number, resource: Resource): void {
    super.put(serial, resource);
    this.#putTally(serial, resource);
  }

  override remove(serial: number): void {
    const hasTally = this.get(serial)?.tally !== undefined;
    super.remove(serial);
    if (hasTally) this.tallies.remove(serial);
  }

  /** `replace` defers only what leaves the main row as it is. */
  protected override putDeferred(serial: number, resource: Resource): void {
    this.#putTally(serial, resource);
  }

  #putTally(serial: number, resource: Resource): void {
    if (resource.tally) this.tallies.put(serial, tallyRowOf(resource, resource.tally));
  }
}
