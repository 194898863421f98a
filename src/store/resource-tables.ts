import { CachedTable } from './cached-table.js';
import { Corruption } from './corruption.js';
import { Indexes } from './indexes.js';
import { EMPTY_STATS, Instances } from './instances.js';
import { BASE_SERIAL, NO_PARENT, type ResourceKey, type Resource, estimateBytes } from './resource.js';
import type { Store } from './store.js';
import { prefixed, type Table } from './table.js';
import { StorageUsage } from './usage.js';

const CACHE_BYTES = 5.5 * 2 ** 20;

/** All that is stored of the resource tree, expired and deleted parts included, and the writes to it. */
export class ResourceTables {
  readonly resources: CachedTable<number, Resource>;
  readonly indexes: Indexes;
  readonly instances: Instances;
  /** The IDs, by serial, of deleted resources whose descendants are still to be erased. */
  readonly trash: Table<number, string>;
  readonly usage: StorageUsage;
  readonly counters: Table<'serial', number>;

  constructor(store: Store) {
    this.resources = new CachedTable(
      store,
      'resources',
      CACHE_BYTES,
      (each) => 400 + estimateBytes(each.attributes),
    );
    this.indexes = new Indexes(store);
    this.instances = new Instances(store, this.indexes);
    this.usage = new StorageUsage(store, this.resources.uncached);
    this.trash = store.table('trash');
    this.counters = store.table('counters');
  }

  at([serial, position]: ResourceKey): Resource | undefined {
    const resource = this.resources.get(serial);
    return resource && position > 0 ? this.instances.at(resource, position) : resource;
  }

  /** Like `at`, but throws if a key from an index finds nothing. LMDB may report damage as a missing key. */
  listedAt(resourceKey: ResourceKey): Resource | undefined {
    const resource = this.at(resourceKey);
    // The entries of a deleted container's instances stay until the purge.
    if (resource || (resourceKey[1] > 0 && !this.resources.get(resourceKey[0]))) return resource;
    throw new Corruption(`the store lists a resource at ${resourceKey.join('.')} that it does not hold`);
  }

  /** False below a deleted resource. */
  isAttached(resource: Resource): boolean {
    if (resource.parent === NO_PARENT) return true;
    const parent = this.resources.get(resource.parent);
    return parent !== undefined && this.isAttached(parent);
  }

  nextSerial(): number {
    const serial = (this.counters.get('serial') ?? BASE_SERIAL - 1) + 1;
    this.counters.put('serial', serial);
    return serial;
  }

  /** Stores a resource other than an instance. */
  save(resource: Resource, before: Resource | undefined): void {
    this.resources.putLater(resource.serial, resource);
    this.usage.record(resource.creator, before, resource);
    const sameEntries =
      before?.attributes.lbl === resource.attributes.lbl &&
      before?.expires === resource.expires &&
      before.name === resource.name &&
      before.tally?.agesAt === resource.tally?.agesAt;
    if (!sameEntries) this.indexes.replace(before, resource);
  }

  /** Removes a resource other than an instance. That cuts off its whole subtree, which `purge` then erases. */
  erase(resource: Resource): void {
    this.resources.remove(resource.serial);
    this.usage.record(resource.creator, resource, undefined);
    this.indexes.replace(resource, undefined);
    if (resource.tally?.count || this.indexes.children.first(prefixed(resource.serial))) {
      this.trash.put(resource.serial, resource.id);
    }
  }

  /** Erases up to `budget` descendants of deleted resources, and reports each. */
  purge(budget: number, erased: (resource: Resource) => void): void {
    for (let left = budget, next; left > 0 && (next = this.trash.first());) {
      const { key: serial, value: id } = next;
      for (const instance of this.instances.of({ serial, id }, { ...prefixed(serial), limit: left })) {
        this.instances.remove(instance, EMPTY_STATS);
        erased(instance);
        left--;
      }
      for (const { key } of this.indexes.children.entries({ ...prefixed(serial), limit: left })) {
        const child = this.resources.uncached.get(key[2]);
        if (!child) throw new Corruption(`the store lists a child ${key[2]} that it does not hold`);
        this.erase(child);
        erased(child);
        left--;
      }
      if (left-- > 0) this.trash.remove(serial);
    }
  }
}
