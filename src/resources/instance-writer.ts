import { ResourceType } from '../protocol/resource-types.js';
import type { Backlog } from '../store/backlog/backlog.js';
import type { Clock } from '../store/guarded-clock.js';
import { EMPTY_STATS, instanceId } from '../store/instances.js';
import type { ResourceTables } from '../store/resource-tables.js';
import { type InstanceStats, NO_SERIAL, type Resource } from '../store/resource.js';
import type { Growth } from '../store/usage.js';
import { expiryOf } from './build-draft.js';
import type { Draft } from './resource-type.js';
import { afterClockRollback, enforceRetention, SLICE } from './retention.js';

/** What a new instance has beside its draft. Only the copy of an instance has the last three. */
export interface NewInstance {
  readonly type: number;
  readonly created?: number;
  readonly epoch?: number;
  /** It is used if it lies after the holder's last. A copy in its original's position needs no entry for its name. */
  readonly position?: number;
}

/** The part of `ResourceWriter` that adds and removes instances, and keeps their holder's counts and bounds. */
export class InstanceWriter {
  constructor(
    private readonly records: ResourceTables,
    private readonly clock: Clock,
    private readonly backlog: Backlog,
    private readonly onAged: (instance: Resource) => void,
  ) {}

  /** The growth is less by what had to make way. */
  append(
    stored: Resource,
    draft: Draft,
    details: NewInstance,
    name?: string,
  ): { resource: Resource; growth: Growth } {
    const { type, created = draft.now, epoch } = details;
    const holder = afterClockRollback(draft.now, stored, this.records.instances);
    const before = holder.tally ?? EMPTY_STATS;
    const position = Math.max(before.last + 1, details.position ?? 0);
    const id = instanceId(holder, position);
    const resource: Resource = {
      serial: NO_SERIAL,
      position,
      parent: holder.serial,
      id,
      name: name ?? id,
      type,
      created,
      modified: created,
      // The longest lifetime binds it through its container, which needs no entry in the expiry index.
      expires: expiryOf(draft, undefined),
      stateTag: nextStateTag(holder),
      revision: 0,
      creator: '',
      attributes: draft.attributes,
    };
    this.backlog.appended(resource, before.first, epoch);
    const tally = this.#trimmed(holder, this.records.instances.add(resource, before));
    return { resource, growth: this.#saveStats(holder, tally, draft.now) };
  }

  remove(holder: Resource, instance: Resource, byExpiry: boolean): void {
    this.#saveStats(holder, this.records.instances.remove(instance, holder.tally ?? EMPTY_STATS));
    if (byExpiry && instance.expires > this.clock.now()) this.backlog.evicted(instance);
    else this.backlog.removed(instance, byExpiry);
  }

  /** Removes the instances that an Update leaves no place for. Returns the resource for the caller to store. */
  afterUpdate(before: Resource, changed: Resource): Resource {
    let { tally } = before;
    if (!tally) return changed;
    // What was stored while retrieval was off must not become readable (TS-0001 clause 9.6.6).
    if (before.attributes.disr === true && changed.attributes.disr !== true) {
      this.backlog.clearing(before);
      for (const instance of this.records.instances.of(before))
        tally = this.records.instances.remove(instance, tally);
    }
    return { ...changed, tally: this.#trimmed(changed, tally) };
  }

  /** Removes a slice of the instances that are over the container's bounds. */
  trim(holder: Resource): void {
    const tally = this.#trimmed(holder, holder.tally ?? EMPTY_STATS);
    if (tally.count === holder.tally?.count) this.records.save({ ...holder, tally }, holder);
    else this.#saveStats(holder, tally);
  }

  /** Removes a slice of the oldest instances, as `mni` would, for as long as `isSurplus` says so. */
  evictWhile(holder: Resource, isSurplus: (oldest: Resource, count: number) => boolean): void {
    const { instances } = this.records;
    const before = holder.tally ?? EMPTY_STATS;
    let tally = before;
    while (tally.count > Math.max(0, before.count - SLICE)) {
      const oldest = instances.oldest(holder, tally);
      if (!oldest || !isSurplus(oldest, tally.count)) break;
      tally = { ...instances.remove(oldest, tally), first: oldest.position + 1 };
      this.backlog.evicted(oldest);
    }
    if (tally !== before) this.#saveStats(holder, tally);
  }

  #trimmed(holder: Resource, tally: InstanceStats): InstanceStats {
    const time = this.clock.safeExpiryTime();
    return enforceRetention(this.records.instances, holder, tally, time, (instance, isAged) => {
      this.backlog.evicted(instance);
      if (isAged) this.onAged(instance);
    });
  }

  #saveStats(holder: Resource, tally: InstanceStats, now = this.clock.now()): Growth {
    return this.records.save({ ...holder, tally, stateTag: nextStateTag(holder), modified: now }, holder);
  }
}

/** After an instance comes or goes. A flexContainer's state tag counts only its own updates. */
function nextStateTag({ type, stateTag }: Resource): number {
  return type === ResourceType.flexContainer ? stateTag : stateTag + 1;
}
