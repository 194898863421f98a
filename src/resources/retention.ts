// Keeps a container's instances within its mni, mbs, mbis and mia.
import { RequestError } from '../protocol/errors.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { asNumber } from '../util/value.js';
import { Corruption } from '../store/corruption.js';
import { ageLimitOf, type Instances } from '../store/instances.js';
import type { Resource, InstanceStats } from '../store/resource.js';

/** Removals in one write. The sweep does the rest, so that other requests are not held up. */
export const SLICE = 400;

export function requireRoom(holder: Resource, size: number): void {
  if (holder.attributes.mni === 0)
    throw new RequestError(Status.notAcceptable, `${holder.name} keeps no instances: its mni is 0`);
  const { mbs, mbis } = holder.attributes;
  const exceeded = size > (asNumber(mbs) ?? size) ? 'mbs' : size > (asNumber(mbis) ?? size) && 'mbis';
  if (exceeded)
    throw new RequestError(
      Status.notAcceptable,
      `${size} bytes of content are more than the ${exceeded} of ${holder.name}`,
    );
}

/** Records that the clock went back. Instances age in order, so one dated ahead would keep all later ones stored. */
export function afterClockRollback(now: number, holder: Resource, instances: Instances): Resource {
  const { tally, attributes } = holder;
  const newest = tally && attributes.mia !== undefined ? instances.at(holder, tally.last) : undefined;
  if (!tally || !newest || newest.created <= now) return holder;
  return { ...holder, tally: { ...tally, rewound: { position: tally.last, time: now } } };
}

function isOverfull({ type, attributes }: Resource, { count, bytes }: InstanceStats): boolean {
  // With fcied false a flexContainer keeps its newest instance, and without fcied none.
  if (type === ResourceType.flexContainer && attributes.fcied !== true)
    return count > (attributes.fcied === false ? 1 : 0);
  return count > (asNumber(attributes.mni) ?? count) || bytes > (asNumber(attributes.mbs) ?? bytes);
}

/** Removes the oldest instances while they are too many or too old at `time`. Returns the stats to store. */
export function enforceRetention(
  instances: Instances,
  holder: Resource,
  before: InstanceStats,
  time: number,
  onRemoved: (instance: Resource, isAged: boolean) => void,
): InstanceStats {
  let tally = before;
  for (let removed = 0; tally.count > 0; removed++) {
    if (removed === SLICE) return { ...tally, agesAt: time };
    const overfull = isOverfull(holder, tally);
    if (!overfull && holder.attributes.mia === undefined) break;
    const oldest = instances.oldest(holder, tally);
    if (!oldest) throw new Corruption(`the store counts instances in ${holder.id} that it does not hold`);
    if (!overfull && ageLimitOf(oldest, holder) > time) {
      // Keep an earlier time for the sweep: it does no harm, and saves an index write for each reading.
      const pending = tally.agesAt !== undefined && tally.agesAt > time ? tally.agesAt : Infinity;
      return { ...tally, first: oldest.position, agesAt: Math.min(pending, ageLimitOf(oldest, holder)) };
    }
    tally = { ...instances.remove(oldest, tally), first: oldest.position + 1 };
    onRemoved(oldest, !overfull);
  }
  return tally.agesAt === undefined ? tally : { ...tally, agesAt: undefined };
}
