import { Corruption, isCorruption } from './corruption.js';
import { Indexes, positionIn } from './indexes.js';
import { EMPTY_STATS, Instances } from './instances.js';
import { ResourceRows } from './resource-rows.js';
import { BASE_SERIAL, NO_PARENT, type ResourceKey, type Resource } from './resource.js';
import { hashOf, SerialHints } from './serial-hints.js';
import type { Store } from './store.js';
import { prefixed, type Table } from './table.js';
import { type Growth, StorageUsage } from './usage.js';

/** A deleted resource. Its lineage is part of its descendants' index keys. */
export interface Trashed {
  readonly id: string;
  readonly lineage: readonly number[];
}

/** All that is stored of the resource tree, expired and deleted parts included, and the writes to it. */
export class ResourceTables {
  readonly resources: ResourceRows;
  readonly indexes: Indexes;
  readonly instances: Instances;
  /** By serial, the deleted resources whose descendants are still to be erased. */
  readonly trash: Table<number, Trashed>;
  /** The serials in the trash whose purge has met damage. They are passed over, or every deletion would fail. */
  readonly damagedTrash = new Set<number>();
  readonly usage: StorageUsage;
  readonly counters: Table<'serial', number>;
  readonly #hints = new SerialHints();

  constructor(private readonly store: Store) {
    this.resources = new ResourceRows(store);
    this.indexes = new Indexes(store, (serial) => this.lineageOf(serial));
    this.instances = new Instances(store, this.indexes);
    this.usage = new StorageUsage(store, this.resources.uncached);
    this.trash = store.table('trash');
    this.counters = store.table('counters');
  }

  at([serial, position]: ResourceKey): Resource | undefined {
    const resource = this.resources.get(serial);
    return resource && position > 0 ? this.instances.at(resource, position) : resource;
  }

  /** It does not find instances, whose IDs are in no index. */
  withId(id: string): Resource | undefined {
    const hash = hashOf(0, id);
    const hinted = this.#hinted(hash);
    return hinted?.id === id ? hinted : this.#listedAt(this.indexes.ids.get(id), hash);
  }

  withName(parent: number, name: string): Resource | undefined {
    const hash = hashOf(parent, name);
    const hinted = this.#hinted(hash);
    if (hinted?.parent === parent && hinted.name === name) return hinted;
    return this.#atPositionIn(parent, name) ?? this.#listedAt(this.indexes.names.get([parent, name]), hash);
  }

  /** The serials from the CSEBase down to this one, which may be in the trash. */
  lineageOf(serial: number): readonly number[] {
    if (serial === NO_PARENT) return [];
    const parent = this.resources.get(serial)?.parent;
    // Only in a damaged store is a parent younger than its child.
    if (parent !== undefined && parent < serial) return [...this.lineageOf(parent), serial];
    return this.trash.get(serial)?.lineage ?? [serial];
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
  save(resource: Resource, before: Resource | undefined): Growth {
    this.resources.replace(before, resource);
    const sameEntries =
      before?.attributes.lbl === resource.attributes.lbl &&
      before?.expires === resource.expires &&
      before.name === resource.name &&
      before.tally?.agesAt === resource.tally?.agesAt;
    if (!sameEntries) this.indexes.replace(before, resource);
    return this.usage.record(resource.creator, before, resource);
  }

  /** Removes a resource other than an instance. That cuts off its whole subtree, which `purge` then erases. */
  erase(resource: Resource): void {
    this.resources.remove(resource.serial);
    this.usage.record(resource.creator, resource, undefined);
    this.indexes.replace(resource, undefined);
    if (resource.tally?.count || this.indexes.children.first(prefixed(resource.serial))) {
      const lineage = [...this.lineageOf(resource.parent), resource.serial];
      this.trash.put(resource.serial, { id: resource.id, lineage });
    }
  }

  /** The deleted resource that `purge` takes next. */
  nextToPurge(): { key: number; value: Trashed } | undefined {
    for (const entry of this.trash.entries()) if (!this.damagedTrash.has(entry.key)) return entry;
    return undefined;
  }

  /** Erases up to `budget` descendants of deleted resources, and reports each. */
  purge(budget: number, erased: (resource: Resource) => void): void {
    for (let left = budget, next; left > 0 && (next = this.nextToPurge());) {
      const parent = { serial: next.key, id: next.value.id };
      try {
        left = this.store.savepoint(() => this.#purgeBelow(parent, left, erased));
      } catch (error) {
        if (!isCorruption(error)) throw error;
        this.store.recordIfCorruption(error);
        this.damagedTrash.add(parent.serial);
      }
    }
  }

  /** Gives what is left of the budget. */
  #purgeBelow(
    parent: Pick<Resource, 'serial' | 'id'>,
    budget: number,
    erased: (resource: Resource) => void,
  ): number {
    let left = budget;
    for (const instance of this.instances.of(parent, { ...prefixed(parent.serial), limit: left })) {
      this.instances.remove(instance, EMPTY_STATS);
      erased(instance);
      left--;
    }
    for (const { key } of this.indexes.children.entries({ ...prefixed(parent.serial), limit: left })) {
      const child = this.resources.uncached.get(key[2]);
      if (!child) throw new Corruption(`the store lists a child ${key[2]} that it does not hold`);
      this.erase(child);
      erased(child);
      left--;
    }
    if (left > 0) this.trash.remove(parent.serial);
    return left - 1;
  }

  #atPositionIn(parent: number, name: string): Resource | undefined {
    const position = positionIn(name);
    const holder = position === undefined ? undefined : this.resources.get(parent);
    if (!holder?.tally || position === undefined || position > holder.tally.last) return undefined;
    const instance = this.instances.at(holder, position);
    return instance?.name === name ? instance : undefined;
  }

  #hinted(hash: number): Resource | undefined {
    const serial = this.#hints.get(hash);
    return serial === 0 ? undefined : this.resources.get(serial);
  }

  /** Throws if a key from an index finds nothing, since LMDB may report damage as a missing key. */
  #listedAt(resourceKey: ResourceKey | undefined, hash: number): Resource | undefined {
    if (!resourceKey) return undefined;
    const [serial, position] = resourceKey;
    if (position === 0) this.#hints.set(hash, serial);
    const resource = this.at(resourceKey);
    // The entries of a deleted container's instances stay until the purge.
    if (resource || (position > 0 && !this.resources.get(serial))) return resource;
    throw new Corruption(`the store lists a resource at ${resourceKey.join('.')} that it does not hold`);
  }
}
