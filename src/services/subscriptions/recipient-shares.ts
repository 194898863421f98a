// How many recipients the subscriptions on one resource may have. That bounds the work that one write can cause.
import { accountOf } from '../../authentication/originator.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Resource, Subscriber } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { RequestError } from '../../util/request-error.js';
import { asStrings } from '../../util/value.js';
import { type SubscriberAccess, subscriberOf } from './subscriber-access.js';

const MAX_RECIPIENTS = 256;
/** For each subscriber but the resource's owners. An owner gets this many even when all places are taken. */
const SHARE = 64;
/** With those that do not count toward `MAX_RECIPIENTS`, since they still cost a decision for each event. */
const MAX_STORED = 1024;

/** A subscription as it would be. `current` is what it replaces. */
export interface ProposedRecipients {
  readonly subscriber: Subscriber;
  readonly count: number;
  readonly current: Resource | undefined;
}

/** Throws a 5207 if there is no room. A subscriber can always keep as many places as it has. */
export function requireRecipientPlaces(
  tree: Tree,
  access: SubscriberAccess,
  watched: Resource,
  { subscriber, count, current }: ProposedRecipients,
): void {
  if (current && accountOf(subscriberOf(current)) === accountOf(subscriber) && count <= countOf(current))
    return;
  const holders = new Map([[accountOf(subscriber), { subscriber, count }]]);
  let stored = count;
  for (const each of tree.children(watched, ResourceType.subscription)) {
    if (each.id === current?.id) continue;
    const key = accountOf(subscriberOf(each));
    const holder = holders.get(key) ?? { subscriber: subscriberOf(each), count: 0 };
    holders.set(key, { ...holder, count: holder.count + countOf(each) });
    stored += countOf(each);
  }
  const own = holders.get(accountOf(subscriber))?.count ?? count;
  const isOwner = access.mayRelink(subscriber, watched);
  if (own > SHARE && !isOwner)
    throw noPlace(`one subscriber may have at most ${SHARE} recipients on a resource`);
  if (stored <= MAX_RECIPIENTS || (isOwner && own <= SHARE)) return;

  // Places do not count if their holder may no longer read, or if it holds them beyond its share.
  let taken = 0;
  for (const holder of holders.values()) {
    if (!access.visibleAttributes(holder.subscriber, watched)) continue;
    taken += holder.subscriber === subscriber ? own : Math.min(holder.count, SHARE);
  }
  if (taken > MAX_RECIPIENTS || stored > MAX_STORED)
    throw noPlace(`a resource may notify at most ${MAX_RECIPIENTS} recipients`);
}

function countOf({ attributes }: Resource): number {
  return asStrings(attributes.nu).length;
}

function noPlace(cause: string): RequestError {
  return new RequestError(Status.notAcceptable, cause);
}
