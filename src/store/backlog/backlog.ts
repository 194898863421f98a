import { ANNOUNCED } from '../../protocol/resource-types.js';
import type { Clock } from '../guarded-clock.js';
import type { Instances } from '../instances.js';
import type { Resource } from '../resource.js';
import type { Store } from '../store.js';
import { BacklogRecords, type Cursor, type FollowedHolder, wants } from './backlog-records.js';
import { Cursors } from './cursors.js';
import { Epochs, UNKNOWN_EPOCH } from './epochs.js';
import type { GapReason } from './gap-log.js';
import type { OutboxBudget } from './outbox-budget.js';
import { dropOldest } from './overflow.js';

/** A full backlog frees up to this much beyond its need, so that it does not look for a victim at every reading. */
const HEADROOM_BYTES = 64 * 1024;

/**
 * The readings that consumers, such as the uplink, have not yet taken. They stay where they were stored, and each
 * consumer has a cursor in each holder that it follows. The resource writer reports what happens to instances,
 * inside its write.
 */
export class Backlog {
  readonly epochs: Epochs;
  readonly #records: BacklogRecords;
  readonly #consumers = new Map<string, Cursors>();

  constructor(
    private readonly store: Store,
    instances: Instances,
    private readonly clock: Clock,
    readonly budget: OutboxBudget,
  ) {
    this.epochs = new Epochs(store, clock);
    this.#records = new BacklogRecords(store, instances, this.epochs, budget);
    this.#records.onGap = (consumer, number) => this.cursorsOf(consumer).listener?.onGap(number);
  }

  /** The name is stored. */
  cursorsOf(consumer: string): Cursors {
    const cursors = this.#consumers.get(consumer) ?? new Cursors(consumer, this.#records, this.clock);
    this.#consumers.set(consumer, cursors);
    return cursors;
  }

  /** A new instance has been stored. `oldest` is the position of the holder's first. A copy keeps its original's epoch. */
  appended(instance: Resource, oldest: number, originalEpoch = UNKNOWN_EPOCH): void {
    const { holders, ranges, held } = this.#records;
    const { parent: serial, position } = instance;
    const holder = holders.get(serial);
    if (!holder) return;
    const epoch = instance.type > ANNOUNCED ? originalEpoch : this.epochs.current();
    if (epoch !== holder.epoch) {
      ranges.begin(serial, position, epoch, Math.min(oldest, held.firstPosition(holder)));
      this.epochs.save();
    }
    const cursors = this.#changed(holder, instance, (cursor, consumer) => {
      this.store.afterWrite((committed) => {
        if (committed) this.cursorsOf(consumer).listener?.onReading(holder, position);
      });
      // A cursor with nothing to send skips the instances that it did not want.
      const from = cursor.position >= cursor.newest ? position - 1 : cursor.position;
      return { ...cursor, position: from, newest: position, waiting: cursor.waiting + 1 };
    });
    if (cursors || epoch !== holder.epoch)
      holders.putLater(serial, { ...holder, epoch, cursors: cursors ?? holder.cursors });
  }

  /** The holder's bounds, or its deletion, have removed an instance. It is held if a consumer still wants it. */
  evicted(instance: Resource): void {
    const holder = this.#records.holders.get(instance.parent);
    if (!holder || !Object.values(holder.cursors).some((cursor) => wants(cursor, instance))) return;
    this.#records.hold(holder, instance);
    for (let excess = this.#excess(); excess > 0; excess = this.#excess())
      if (!this.#dropOldest(excess)) return;
  }

  /** An instance has been deleted, or its own `et` has passed. Only the latter is a gap. */
  removed(instance: Resource, hasExpired: boolean): void {
    this.#uncount(instance, hasExpired ? 'expired' : undefined);
  }

  /** An instance has been removed because it could not be read. */
  lost(instance: Resource): void {
    this.#uncount(instance, 'withdrawn');
  }

  /** All of a holder's instances are about to be removed, and none of them may be sent. */
  clearing({ serial }: Resource): void {
    for (const consumer of Object.keys(this.#records.holders.get(serial)?.cursors ?? {}))
      this.cursorsOf(consumer).giveUp(serial, 'withdrawn');
  }

  /** Whether the sweep has work here. */
  isDue(): boolean {
    return this.#records.untidy.size > 0 || this.epochs.isUnsaved() || this.#excess() > 0;
  }

  /** Inside a write: does a short piece of that work. */
  step(): void {
    const { untidy, holders } = this.#records;
    this.epochs.save();
    const [serial] = untidy;
    if (serial === undefined && this.#excess() > 0) this.#dropOldest(this.#excess());
    if (serial === undefined) return;
    untidy.delete(serial);
    this.store.afterWrite((committed) => {
      if (!committed) untidy.add(serial);
    });
    const holder = holders.get(serial);
    if (holder) this.#records.save(holder);
  }

  /** The instance no longer waits. With a reason, it is a gap. */
  #uncount(instance: Resource, reason: GapReason | undefined): void {
    const records = this.#records;
    const holder = records.holders.get(instance.parent);
    const cursors =
      holder &&
      this.#changed(holder, instance, (cursor, consumer) => {
        const fewer = { ...cursor, waiting: Math.max(0, cursor.waiting - 1) };
        if (!reason) return fewer;
        return records.withGap(holder, consumer, fewer, records.lossOf(reason, 1, instance, instance));
      });
    if (cursors) records.holders.put(holder.serial, { ...holder, cursors });
  }

  #excess(): number {
    const { readings } = this.budget.used;
    return readings > 0 ? readings - this.budget.limitFor('readings') : 0;
  }

  #dropOldest(excess: number): boolean {
    const headroom = Math.min(HEADROOM_BYTES, this.budget.used.readings / 64);
    return dropOldest(this.#records, excess + headroom);
  }

  /** The holder's cursors, with a change to each that wants this instance. Undefined if none does. */
  #changed(
    { cursors }: FollowedHolder,
    instance: Resource,
    change: (cursor: Cursor, consumer: string) => Cursor,
  ): Record<string, Cursor> | undefined {
    let changed: Record<string, Cursor> | undefined;
    for (const [consumer, cursor] of Object.entries(cursors))
      if (wants(cursor, instance)) (changed ??= { ...cursors })[consumer] = change(cursor, consumer);
    return changed;
  }
}
