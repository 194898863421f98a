// What is dropped when the held instances are over their budget.
import type { Resource } from '../resource.js';
import { type BacklogRecords, type FollowedHolder, movedTo, wants } from './backlog-records.js';
import { storedBytesOf } from './held-instances.js';

/** The most instances that are dropped at once. */
const SLICE = 1024;

/** Inside a write: drops the oldest instances of the largest holder of the largest tenant. False if none is held. */
export function dropOldest(records: BacklogRecords, bytes: number): boolean {
  const holder = largestHolder(records);
  if (!holder) return false;
  let [position, freed, count] = [0, 0, 0];
  for (const instance of records.held.after(holder, 0)) {
    position = instance.position;
    if ((freed += storedBytesOf(instance)) >= bytes || ++count === SLICE) break;
  }
  const cursors = Object.entries(holder.cursors).map(([consumer, cursor]) => {
    const lost: Resource[] = [];
    for (const instance of records.held.allAfter(holder, cursor.position)) {
      if (instance.position > position) break;
      if (wants(cursor, instance)) lost.push(instance);
    }
    const [first, last] = [lost[0], lost.at(-1)];
    const loss = first && last && records.lossOf('overflow', lost.length, first, last);
    const noted = loss ? records.withGap(holder, consumer, cursor, loss) : cursor;
    return [consumer, movedTo(noted, position, lost.length)] as const;
  });
  records.save({ ...holder, cursors: Object.fromEntries(cursors) });
  return freed > 0;
}

function largestHolder(records: BacklogRecords): FollowedHolder | undefined {
  const tenants = new Map<string, { bytes: number; largest: FollowedHolder }>();
  let top: { bytes: number; largest: FollowedHolder } | undefined;
  for (const holder of records.all()) {
    if (holder.heldBytes <= 0) continue;
    // Nobody needs these, so they go before any that would be missed.
    if (records.untidy.has(holder.serial) && Object.keys(holder.cursors).length === 0) return holder;
    const tenant = tenants.get(holder.tenant) ?? { bytes: 0, largest: holder };
    tenants.set(holder.tenant, tenant);
    tenant.bytes += holder.heldBytes;
    if (holder.heldBytes > tenant.largest.heldBytes) tenant.largest = holder;
    if (tenant.bytes > (top?.bytes ?? 0)) top = tenant;
  }
  return top?.largest;
}
