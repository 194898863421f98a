import * as v from 'valibot';
import { NEVER } from '../../protocol/time.js';
import type { Backlog } from '../../store/backlog/backlog.js';
import { Corruption, isCorruption } from '../../store/corruption.js';
import { fromRow, sizeOf } from '../../store/instances.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import type { Resource, ResourceKey } from '../../store/resource.js';
import type { Store } from '../../store/store.js';
import { prefixed } from '../../store/table.js';
import type { MaintenanceTask } from './task.js';

/** With more damaged instances than this, only a restore helps. */
const MAX_KNOWN = 256;
const keySchema = v.strictTuple([v.number(), v.number()]);

/**
 * Deletes the damaged instances that reads have met. Left in place, one would stop its holder's bounds, the expiry of
 * everything else, the uplink and every backup.
 */
export class DamagedInstanceTask implements MaintenanceTask {
  readonly #found = new Map<string, ResourceKey>();
  /** The keys that could not be deleted. They are not tried again before a restart. */
  readonly #abandoned = new Set<string>();

  constructor(
    private readonly store: Store,
    private readonly records: ResourceTables,
    private readonly backlog: Backlog,
  ) {}

  /** Called by a read that has met this entry of the table `instances`. */
  note(key: unknown): void {
    if (!v.is(keySchema, key) || this.#abandoned.has(String(key))) return;
    if (this.#found.size + this.#abandoned.size >= MAX_KNOWN) return;
    // Deleting the newest makes an older one `la`, so it stays until it is in the way of a write.
    const tally = this.records.resources.get(key[0])?.tally;
    const hidesOlder = tally !== undefined && tally.count > 1 && key[1] > tally.last - 1;
    if (!hidesOlder || this.store.batchId !== 0) this.#found.set(String(key), key);
  }

  isDue(): boolean {
    return this.#found.size > 0;
  }

  step(): void {
    const keys = [...this.#found.values()];
    try {
      this.store.savepoint(() => this.#delete(keys.filter((key) => this.#isDamaged(key))));
    } catch (error) {
      if (!isCorruption(error)) throw error;
      // The attempt has met more damaged instances, and the next takes them too.
      if (this.#found.size > keys.length) return;
      for (const key of keys) this.#abandoned.add(String(key));
    }
    this.#found.clear();
  }

  /** A damaged key may have become that of a sound instance, which must stay. */
  #isDamaged(key: ResourceKey): boolean {
    try {
      this.records.instances.rows.get(key);
      return false;
    } catch (error) {
      return isCorruption(error);
    }
  }

  #delete(keys: readonly ResourceKey[]): void {
    const { instances, resources, trash, damagedTrash } = this.records;
    for (const key of keys) instances.rows.remove(key);
    // A purge also fails at a damaged instance next to its own.
    if (keys.length > 0) this.store.afterWrite((committed) => committed && damagedTrash.clear());
    for (const serial of new Set(keys.map(([holder]) => holder))) {
      const positions = keys.filter(([holder]) => holder === serial).map(([, position]) => position);
      const holder = resources.get(serial);
      if (holder) this.#recount(holder, positions);
      else if (!trash.get(serial)) throw new Corruption(`a damaged instance has no holder ${serial}`);
      this.#removeIndexEntries(serial);
    }
  }

  /** Throws unless exactly so many instances are gone, since a damaged key may name the wrong holder. */
  #recount(holder: Resource, positions: readonly number[]): void {
    const { tally } = holder;
    let [count, bytes] = [0, 0];
    for (const instance of this.records.instances.of(holder)) {
      count++;
      bytes += sizeOf(instance);
    }
    if (tally?.count !== count + positions.length)
      throw new Corruption(`the instances of ${holder.id} do not add up`);
    this.records.save({ ...holder, tally: { ...tally, count, bytes } }, holder);
    for (const position of positions)
      this.backlog.lost(this.#placeholderAt(holder, Math.min(Math.round(position), tally.last)));
  }

  /** What is known of a deleted instance. It takes the time of the one before it. */
  #placeholderAt(holder: Resource, position: number): Resource {
    const before = { start: [holder.serial, position], end: [holder.serial, 0], reverse: true };
    const [{ type, created } = holder] = this.records.instances.of(holder, before);
    return fromRow(holder, position, [type, null, created, NEVER, 0, {}]);
  }

  /** The name, labels and times of a damaged instance are unknown, so each index is searched for its entries. */
  #removeIndexEntries(serial: number): void {
    const { names, moments, expiry, labels } = this.records.indexes;
    const isGone = ([holder, position]: readonly unknown[]): boolean =>
      holder === serial &&
      typeof position === 'number' &&
      position > 0 &&
      !this.records.instances.rows.get([serial, position]);
    for (const { key, value } of names.entries(prefixed(serial))) if (isGone(value)) names.remove(key);
    for (const { key } of moments.entries(prefixed(serial)))
      if (isGone([key[0], key[2]])) moments.remove(key);
    for (const { key } of expiry.entries()) if (isGone(key.slice(1))) expiry.remove(key);
    for (const { key } of labels.entries()) if (isGone([key.at(-3), key.at(-1)])) labels.remove(key);
  }
}
