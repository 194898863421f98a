import type { Clock } from '../guarded-clock.js';
import type { Resource } from '../resource.js';
import {
  type BacklogRecords,
  type Cursor,
  type FollowedHolder,
  type Loss,
  movedTo,
  wants,
} from './backlog-records.js';
import type { EpochRanges } from './epoch-ranges.js';
import { UNKNOWN_EPOCH } from './epochs.js';
import { type GapLog, outside } from './gap-log.js';
import { attributeBytesOf } from './held-instances.js';

/** As `allUpTo`: every instance, now and later. */
export const EVERY_INSTANCE = Number.MAX_SAFE_INTEGER;
/** The most instances that one call looks at. */
const SCAN_LIMIT = 4096;
const FIRST_CURSOR: Cursor = { position: 0, newest: 0, allUpTo: 0, delivered: 0, waiting: 0, sent: 0 };

/** Consecutive readings of one holder and one epoch. */
export interface ReadingSlice {
  readonly epoch: number;
  /** Add it to `created` to get the time at which a reading was taken. */
  readonly correction: number;
  readonly instances: readonly Resource[];
  /** The cursor's position once these are delivered. */
  readonly through: number;
  /** About what their attributes take. */
  readonly bytes: number;
}

/** Both are called once the write is durable. */
export interface CursorListener {
  onReading(holder: FollowedHolder, position: number): void;
  onGap(number: number): void;
}

/** One consumer's cursors. The methods that change something run inside a write. */
export class Cursors {
  listener: CursorListener | undefined;
  readonly ranges: Pick<EpochRanges, 'at' | 'lastCovered'>;
  /** This consumer's gaps are under its name. */
  readonly gaps: GapLog;

  constructor(
    readonly consumer: string,
    private readonly records: BacklogRecords,
    private readonly clock: Pick<Clock, 'now'>,
  ) {
    this.ranges = records.ranges;
    this.gaps = records.gaps;
  }

  holderOf(serial: number): FollowedHolder | undefined {
    return this.records.holders.get(serial);
  }

  get(serial: number): Cursor | undefined {
    return this.records.holders.get(serial)?.cursors[this.consumer];
  }

  *all(): Generator<[FollowedHolder, Cursor]> {
    for (const holder of this.records.all()) {
      const cursor = holder.cursors[this.consumer];
      if (cursor) yield [holder, cursor];
    }
  }

  /** Starts a cursor, or changes one, and counts what waits after it. */
  follow(
    resource: Resource,
    path: string,
    start: Partial<Pick<Cursor, 'position' | 'allUpTo' | 'delivered' | 'sent'>>,
  ): void {
    const { serial, id, creator: tenant } = resource;
    const known = this.records.holders.get(serial);
    const holder = { serial, id, tenant, epoch: UNKNOWN_EPOCH, heldBytes: 0, cursors: {}, ...known, path };
    const cursor = { ...FIRST_CURSOR, ...this.get(serial), ...start };
    this.#save(holder, this.#recounted(holder, cursor, resource.tally?.last ?? 0));
  }

  /** Holds an instance that the holder no longer has. Follow the holder again afterwards, to have it counted. */
  adopt(instance: Resource): void {
    const holder = this.records.holders.get(instance.parent);
    if (holder) this.records.hold(holder, instance);
  }

  /** What still waits becomes a gap. */
  unfollow(serial: number): void {
    this.giveUp(serial, 'withdrawn');
    const holder = this.records.holders.get(serial);
    if (!holder) return;
    const { [this.consumer]: _own, ...cursors } = holder.cursors;
    this.records.save({ ...holder, cursors });
  }

  /** What waits after one position and up to another. It is empty only if none of the next `SCAN_LIMIT` is wanted. */
  read(serial: number, after: number, last: number, most: { count: number; bytes: number }): ReadingSlice {
    const [holder, cursor] = [this.records.holders.get(serial), this.get(serial)];
    const instances: Resource[] = [];
    let [through, bytes, seen] = [last, 0, 0];
    let range = { epoch: UNKNOWN_EPOCH, last: Infinity };
    const start = Math.max(after, cursor?.position ?? 0);
    for (const instance of holder && cursor ? this.records.held.allAfter(holder, start) : []) {
      if (instance.position > last) break;
      const size = attributeBytesOf(instance);
      const isFull = instances.length === most.count || (instances.length > 0 && bytes + size > most.bytes);
      if (isFull || instance.position > range.last || ++seen > SCAN_LIMIT) {
        through = instance.position - 1;
        break;
      }
      if (!cursor || !wants(cursor, instance)) continue;
      if (instances.push(instance) === 1) range = this.ranges.at(serial, instance.position);
      bytes += size;
    }
    const { epoch } = range;
    return { epoch, correction: this.records.epochs.correctionOf(epoch), instances, through, bytes };
  }

  /** The receiver has this slice on its disk, but for the instances in `refused`. */
  advance(serial: number, { instances, through }: ReadingSlice, refused: readonly Resource[] = []): void {
    const holder = this.records.holders.get(serial);
    let cursor = this.get(serial);
    if (!holder || !cursor) return;
    const { position } = cursor;
    for (const instance of refused) {
      const reason = instance.expires <= this.clock.now() ? 'expired' : 'refused';
      const loss = this.records.lossOf(reason, 1, instance, instance);
      // One that is behind the cursor is in a gap already.
      if (instance.position > position) cursor = this.records.withGap(holder, this.consumer, cursor, loss);
    }
    const taken = instances.findLast((each) => !refused.includes(each));
    this.#save(holder, {
      ...movedTo(cursor, through, instances.filter((each) => each.position > position).length),
      delivered: Math.max(cursor.delivered, taken?.position ?? 0),
      sent: cursor.sent + instances.length - refused.length,
    });
  }

  /** The receiver may drop this instance, so its absence there will show no loss. */
  mayVanish(serial: number, position: number): void {
    const [holder, cursor] = [this.records.holders.get(serial), this.get(serial)];
    if (holder && cursor?.delivered === position) this.#save(holder, { ...cursor, delivered: 0 });
  }

  /**
   * The receiver has nothing after `position`, so what is still stored waits again. If `since` gives the time of
   * the last reading that it has, the rest of what it was given becomes a gap.
   */
  rewind(resource: Resource, position: number, since: number | undefined): void {
    const [holder, before] = [this.records.holders.get(resource.serial), this.get(resource.serial)];
    if (!holder || !before || position >= before.position) return;
    let cursor = this.#recounted(holder, { ...before, position }, resource.tally?.last ?? 0);
    const [kept] = this.records.held.allAfter(holder, position);
    const last = Math.min(before.delivered, (kept?.position ?? Infinity) - 1);
    const to = kept ? this.records.lossOf('restored', 1, kept, kept).to : this.clock.now();
    const known = [...this.gaps.ofHolder(this.consumer, holder.id)];
    let sent = before.sent - (cursor.waiting - before.waiting);
    for (const span of since === undefined
      ? []
      : outside(known, { first: position + 1, last, from: since, to })) {
      // Unless the receiver wants every instance, the positions also count some that it never had.
      const count = Math.min(span.last - span.first + 1, last <= cursor.allUpTo ? Infinity : sent);
      cursor = this.records.withGap(holder, this.consumer, cursor, { ...span, reason: 'restored', count });
      sent -= count;
    }
    this.#save(holder, {
      ...cursor,
      delivered: Math.min(before.delivered, position),
      sent: Math.max(0, sent),
    });
  }

  /** Makes a gap of all that waits in a holder, and gives the count. */
  giveUp(serial: number, reason: Loss['reason']): number {
    const [holder, cursor] = [this.records.holders.get(serial), this.get(serial)];
    if (!holder || !cursor || cursor.position >= cursor.newest) return 0;
    const [first] = this.records.held.allAfter(holder, cursor.position);
    const [last = first] = this.records.held.allAfter(holder, cursor.newest - 1);
    const loss = first && last && this.records.lossOf(reason, cursor.waiting, first, last);
    const noted = loss ? this.records.withGap(holder, this.consumer, cursor, loss) : cursor;
    this.#save(holder, movedTo(noted, cursor.newest, cursor.waiting));
    return cursor.waiting;
  }

  /** Beyond `SCAN_LIMIT` every instance counts as wanted, which is put right when the cursor gets to the end. */
  #recounted(holder: FollowedHolder, cursor: Cursor, last: number): Cursor {
    let [waiting, newest, seen] = [0, 0, 0];
    for (const instance of this.records.held.allAfter(holder, cursor.position)) {
      if (wants(cursor, instance)) [waiting, newest] = [waiting + 1, instance.position];
      if (++seen < SCAN_LIMIT) continue;
      const rest = this.records.held.countAfter(holder, instance.position);
      return { ...cursor, waiting: waiting + rest, newest: last };
    }
    return { ...cursor, waiting, newest };
  }

  #save(holder: FollowedHolder, cursor: Cursor): void {
    this.records.save({ ...holder, cursors: { ...holder.cursors, [this.consumer]: cursor } });
  }
}
