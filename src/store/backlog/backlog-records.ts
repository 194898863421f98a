import { CachedTable } from '../cached-table.js';
import type { Instances } from '../instances.js';
import type { Resource } from '../resource.js';
import type { Store } from '../store.js';
import { EpochRanges } from './epoch-ranges.js';
import type { Epochs } from './epochs.js';
import { type Gap, GapLog } from './gap-log.js';
import { HeldInstances } from './held-instances.js';
import type { OutboxBudget } from './outbox-budget.js';

const CACHED_HOLDERS = 2048;
/** The most held instances that one write removes. The sweep does the rest. */
const REMOVALS_PER_WRITE = 2048;

/** How far one consumer has come in one holder. All but `waiting`, `sent` and `gap` are positions. */
export interface Cursor {
  /** Nothing up to here waits. */
  readonly position: number;
  /** The newest instance that the consumer wants. */
  readonly newest: number;
  /** It wants every instance up to here, and after that only those with `at`. */
  readonly allUpTo: number;
  /** The last instance that the receiver should still have. 0 if that is unknown. */
  readonly delivered: number;
  /** How many instances wait, and how many the receiver has taken. */
  readonly waiting: number;
  readonly sent: number;
  /** The number of its last gap. */
  readonly gap?: number;
}

/** A holder that consumers follow. It outlives the holder until the held instances are gone. */
export interface FollowedHolder {
  readonly serial: number;
  readonly id: string;
  readonly path: string;
  /** The holder's creator. */
  readonly tenant: string;
  /** The epoch of its newest instance. */
  readonly epoch: number;
  readonly heldBytes: number;
  /** By the name of the consumer. */
  readonly cursors: Readonly<Record<string, Cursor>>;
}

/** A gap without the ID and the path of its holder. */
export type Loss = Omit<Gap, 'id' | 'path'>;

export function wants(cursor: Cursor, { position, attributes }: Resource): boolean {
  return position > cursor.position && (position <= cursor.allUpTo || attributes.at !== undefined);
}

/** The cursor once it is at `position`, with `count` fewer instances waiting. */
export function movedTo(cursor: Cursor, position: number, count: number): Cursor {
  const waiting = position >= cursor.newest ? 0 : Math.max(0, cursor.waiting - count);
  return { ...cursor, position: Math.max(cursor.position, position), waiting };
}

/** All that is stored of the backlog, and the writes that its parts share. */
export class BacklogRecords {
  readonly holders: CachedTable<number, FollowedHolder>;
  readonly held: HeldInstances;
  readonly ranges: EpochRanges;
  readonly gaps: GapLog;
  /** The holders that may have held instances which nobody needs. */
  readonly untidy = new Set<number>();
  /** Told, once the write is durable, of the gaps that a consumer has got or that have grown. */
  onGap: (consumer: string, number: number) => void = () => {};

  constructor(
    private readonly store: Store,
    instances: Instances,
    readonly epochs: Epochs,
    private readonly budget: OutboxBudget,
  ) {
    this.holders = new CachedTable(store, 'backlog', CACHED_HOLDERS);
    this.held = new HeldInstances(store, instances);
    this.ranges = new EpochRanges(store);
    this.gaps = new GapLog(store, 'gaps');
    for (const holder of this.all()) {
      budget.used.readings += holder.heldBytes;
      if (this.held.firstPosition(holder) <= neededAfter(holder)) this.untidy.add(holder.serial);
    }
  }

  *all(): Generator<FollowedHolder> {
    for (const { value } of this.holders.uncached.entries()) yield value;
  }

  /** Inside a write, as are all below. */
  hold(holder: FollowedHolder, instance: Resource): void {
    this.holders.putLater(holder.serial, this.#resized(holder, this.held.add(instance)));
  }

  /** Stores a holder whose cursors have changed, and removes the held instances that they have all passed. */
  save(changed: FollowedHolder): void {
    const { serial } = changed;
    const position = neededAfter(changed);
    const freed = changed.heldBytes > 0 ? this.held.removeThrough(changed, position, REMOVALS_PER_WRITE) : 0;
    const first = changed.heldBytes > 0 ? this.held.firstPosition(changed) : Infinity;
    // Sizes are estimates, so the sum is set right here: it is 0 exactly when nothing is held.
    const holder = this.#resized(
      changed,
      first === Infinity ? -changed.heldBytes : -Math.min(freed, changed.heldBytes - 1),
    );
    if (first <= position) this.untidy.add(serial);
    else if (Object.keys(holder.cursors).length === 0) {
      this.ranges.forget(serial);
      return this.holders.remove(serial);
    }
    this.holders.put(serial, holder);
  }

  /** Records a loss, as part of the cursor's last gap if it follows that directly. Gives the cursor to store. */
  withGap({ id, path }: FollowedHolder, consumer: string, cursor: Cursor, loss: Loss): Cursor {
    if (loss.count <= 0) return cursor;
    const before = cursor.gap === undefined ? undefined : this.gaps.get(consumer, cursor.gap);
    // These take all that is wanted from the cursor on, so nothing between the two was delivered.
    const isFromCursor = loss.reason !== 'refused' && loss.reason !== 'expired';
    const follows =
      before?.reason === loss.reason &&
      before.last < loss.first &&
      ((isFromCursor && before.last === cursor.position) || before.last + 1 === loss.first);
    const gap = follows
      ? { ...before, count: before.count + loss.count, last: loss.last, to: loss.to }
      : { id, path, ...loss };
    const number = this.gaps.put(consumer, gap);
    this.store.afterWrite((committed) => {
      if (committed) this.onGap(consumer, number);
    });
    return { ...cursor, gap: number };
  }

  /** The loss of `count` instances, from the one to the other. */
  lossOf(reason: Loss['reason'], count: number, first: Resource, last: Resource): Loss {
    const [from, to] = [this.#takenAt(first), this.#takenAt(last)];
    return { reason, count, first: first.position, last: last.position, from, to };
  }

  #takenAt({ parent, position, created }: Resource): number {
    return created + this.epochs.correctionOf(this.ranges.at(parent, position).epoch);
  }

  #resized(holder: FollowedHolder, bytes: number): FollowedHolder {
    if (bytes === 0) return holder;
    this.budget.used.readings += bytes;
    this.store.afterWrite((committed) => {
      if (!committed) this.budget.used.readings -= bytes;
    });
    return { ...holder, heldBytes: holder.heldBytes + bytes };
  }
}

/** No consumer needs an instance up to this position. */
function neededAfter({ cursors }: FollowedHolder): number {
  return Math.min(Number.MAX_SAFE_INTEGER - 1, ...Object.values(cursors).map(({ position }) => position));
}
